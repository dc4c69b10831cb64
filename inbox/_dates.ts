// The spellings of a date that Mailpit takes in a search. No I/O.

import { excerpt } from "../_internal/base/escape.ts";
import { refuse } from "./_refuse.ts";

const MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split(" ");
/** Seconds since 1970, or their thousandths, millionths or billionths. */
const TIMESTAMP = /^\d{10}(\d{3}){0,3}$/;
const COMPACT = /^(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d))?$/;
const CLOCK = /t?(\d\d?):(\d\d?)(?::(\d\d?(?:\.\d+)?))? *([ap]m)?/;
const OFFSET = /(?<=\|.*)(?:z|utc|gmt|(?<![a-z\d])[+-]\d\d(?::?\d\d)?)\b/g;
const FILLER =
  /\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bat\b|[年月日]/g;

/** The year, month and day. Where only numbers tell, the month is before the day. */
function readDay(text: string): Temporal.PlainDate {
  const words = text.match(/\d+|\p{L}+/gu) ?? [];
  const name = words.find((word) => MONTHS.includes(word.slice(0, 3)));
  const numbers = words.filter((word) => word !== name);
  const [year] = numbers.splice(numbers[0].length === 4 ? 0 : -1, 1);
  if (name) numbers.unshift(String(MONTHS.indexOf(name.slice(0, 3)) + 1));
  const [month = 1, day = 1, ...others] = numbers.map(Number);
  const isShort = year.length === 2 && numbers.length === 2;
  if (others.length > 0 || year.length !== 4 && !isShort) {
    throw new RangeError();
  }
  const century = isShort ? +year < 69 ? 2000 : 1900 : 0;
  return new Temporal.PlainDate(century + +year, month, day);
}

function readDate(text: string, timeZone: string): number {
  const spelled = text.toLowerCase().replace(FILLER, " ").replace(
    COMPACT,
    (_, y, m, d, h = 0, min = 0, s = 0) => `${y}-${m}-${d} ${h}:${min}:${s}`,
  );
  const [, hours = 0, minutes = 0, seconds = 0, half] = CLOCK.exec(spelled) ??
    [];
  const hour = half ? +hours % 12 + (half === "pm" ? 12 : 0) : +hours;
  // The bar marks where the time stood, since an offset can only come after it.
  const rest = spelled.replace(CLOCK, "|").replace(/(utc|gmt)(?=[+-])/, "");
  const zone = rest.match(OFFSET)?.[0].replace(/^\D+$/, "UTC") ?? timeZone;
  const plainTime = new Temporal.PlainTime(hour, +minutes, +seconds);
  return readDay(rest.replace(OFFSET, ""))
    .toZonedDateTime({ timeZone: zone, plainTime }).epochMilliseconds +
    Math.round(+seconds % 1 * 1000);
}

/** Milliseconds since 1970. `timeZone` is for a date that names none. */
export function parseDate(text: string, timeZone?: string): number {
  if (TIMESTAMP.test(text)) return Number(text.padEnd(13, "0").slice(0, 13));
  try {
    return readDate(text, timeZone ?? Temporal.Now.timeZoneId());
  } catch {
    const zone = timeZone ? ` in the time zone ${excerpt(timeZone)}` : "";
    refuse(
      `Invalid date ${excerpt(text)}${zone}: expected one like 2025-04-30`,
    );
  }
}
