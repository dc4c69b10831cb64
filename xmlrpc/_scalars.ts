// Reading the text of a scalar value.

import { excerpt } from "../_internal/base/escape.ts";
import { detach } from "./_text.ts";

/** The document is XML, but not XML-RPC. */
export class InvalidDocument extends SyntaxError {}

export type ScalarReader = (text: string, isStrict: boolean) => unknown;

/** Turning digits into a `bigint` takes more than linear time. */
const MAX_DIGITS = 10_000;

const INTEGER = /^[+-]?\d+$/;
const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

function malformed(type: string, text: string): InvalidDocument {
  return new InvalidDocument(`Malformed ${type} ${excerpt(text)}`);
}

/** Servers put an integer of any size in any of the integer types. */
function readInteger(text: string, isStrict: boolean): number | bigint {
  const digits = text.trim();
  if (!INTEGER.test(digits)) throw malformed("integer", text);
  const number = Number(digits);
  if (Number.isSafeInteger(number)) return number + 0;
  if (digits.length > MAX_DIGITS) {
    throw new InvalidDocument(`An integer has over ${MAX_DIGITS} digits`);
  }
  const big = BigInt(digits);
  if (!isStrict || BigInt.asIntN(64, big) === big) return big;
  throw new InvalidDocument(`The integer ${excerpt(digits)} is over 64 bits`);
}

function readDouble(text: string, isStrict: boolean): number {
  const word = text.trim();
  const number = Number(word);
  if (DECIMAL.test(word) && Number.isFinite(number)) return number;
  // The specification has no such numbers, but C, Python and Java print them so.
  if (!isStrict && /^[+-]?nan$/i.test(word)) return NaN;
  if (!isStrict && /^[+-]?inf(inity)?$/i.test(word)) {
    return word[0] === "-" ? -Infinity : Infinity;
  }
  throw malformed("double", text);
}

function readBigInteger(text: string, isStrict: boolean): number | bigint {
  if (isStrict) throw new InvalidDocument("A biginteger is not accepted");
  return readInteger(text, false);
}

/** Stays text, since JavaScript has no number that would keep every digit. */
function readBigDecimal(text: string, isStrict: boolean): string {
  if (isStrict) throw new InvalidDocument("A bigdecimal is not accepted");
  if (DECIMAL.test(text.trim())) return detach(text.trim());
  throw malformed("bigdecimal", text);
}

function readBoolean(text: string): boolean {
  const word = text.trim().toLowerCase();
  if (word === "1" || word === "true") return true;
  if (word === "0" || word === "false") return false;
  throw malformed("boolean", text);
}

const DATE = new RegExp(
  String.raw`^(\d{4})-?(\d\d)-?(\d\d)` +
    String.raw`(?:[T ](\d\d):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?)?` +
    String.raw` ?(?:Z|UTC|GMT|([+-]\d\d):?(\d\d)?)?$`,
  "i",
);

/** Gives `undefined` if the text names no moment, and `null` if it is blank or zeros. */
function dateOf(text: string): Date | null | undefined {
  if (text === "") return null;
  const match = DATE.exec(text);
  if (!match) return undefined;
  if (!/[1-9]/.test(match.slice(1, 8).join(""))) return null;
  const [, year, month, day, h = "00", m = "00", s = "00", fraction = ""] =
    match;
  const zone = match[8] ? `${match[8]}:${match[9] ?? "00"}` : "Z";
  const milliseconds = fraction.padEnd(3, "0").slice(0, 3);
  const calendar = `${year}-${month}-${day}`;
  const date = new Date(`${calendar}T${h}:${m}:${s}.${milliseconds}${zone}`);
  // `Date` takes the 30th of February for a day in March.
  if (!isNaN(+date) && new Date(calendar).getUTCDate() === +day) return date;
}

/** One bad date, such as PHP writes for a draft, must not lose a whole reply. */
function readDate(text: string, isStrict: boolean): Date | string | null {
  const date = dateOf(text.trim());
  if (date !== undefined) return date;
  if (isStrict) throw malformed("date", text);
  return detach(text.trim());
}

function readBase64(text: string): Uint8Array {
  try {
    return Uint8Array.fromBase64(text);
  } catch {
    throw malformed("base64", text);
  }
}

function readNil(text: string): null {
  if (text.trim() === "") return null;
  throw malformed("nil", text);
}

export const SCALARS: Record<string, ScalarReader> = {
  string: (text) => text,
  int: readInteger,
  double: readDouble,
  boolean: readBoolean,
  i4: readInteger,
  i8: readInteger,
  i1: readInteger,
  i2: readInteger,
  float: readDouble,
  "dateTime.iso8601": readDate,
  dateTime: readDate,
  base64: readBase64,
  nil: readNil,
  biginteger: readBigInteger,
  bigdecimal: readBigDecimal,
};
