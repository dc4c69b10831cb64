// Reading the text of a scalar value.

import { excerpt } from "../_internal/base/escape.ts";

/** The document is XML, but not XML-RPC. */
export class InvalidDocument extends SyntaxError {}

function malformed(type: string, text: string): InvalidDocument {
  return new InvalidDocument(`Malformed ${type} ${excerpt(text)}`);
}

/** Servers on 64-bit machines put any integer in any of the integer types. */
function readInteger(text: string): number | bigint {
  const digits = text.trim();
  if (!/^[+-]?\d+$/.test(digits)) throw malformed("integer", text);
  const number = Number(digits);
  if (Number.isSafeInteger(number)) return number + 0;
  const big = Math.abs(number) <= 2 ** 63 && BigInt(digits);
  if (big && BigInt.asIntN(64, big) === big) return big;
  throw new InvalidDocument(`The integer ${excerpt(digits)} is over 64 bits`);
}

function readDouble(text: string): number {
  const isNumber = /^\s*[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?\s*$/i.test(text);
  const number = Number(text);
  if (isNumber && Number.isFinite(number)) return number;
  throw malformed("double", text);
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

function readDate(text: string): Date | null {
  const trimmed = text.trim();
  if (trimmed === "") return null;
  const match = DATE.exec(trimmed);
  if (!match) throw malformed("date", text);
  if (!/[1-9]/.test(match.slice(1, 8).join(""))) return null;
  const [, year, month, day, h = "00", m = "00", s = "00", fraction = ""] =
    match;
  const zone = match[8] ? `${match[8]}:${match[9] ?? "00"}` : "Z";
  const milliseconds = fraction.padEnd(3, "0").slice(0, 3);
  const calendar = `${year}-${month}-${day}`;
  const date = new Date(`${calendar}T${h}:${m}:${s}.${milliseconds}${zone}`);
  // `Date` takes the 30th of February for a day in March.
  if (!isNaN(+date) && new Date(calendar).getUTCDate() === +day) return date;
  throw malformed("date", text);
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

export const SCALARS: Record<string, (text: string) => unknown> = {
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
};
