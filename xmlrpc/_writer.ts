// Turns values into documents, by the letter of the specification.

import { excerpt } from "../_internal/base/escape.ts";
import { type CodecSettings, tooDeep } from "./_settings.ts";
import { convertInPieces } from "./_text.ts";
import { Double } from "./double.ts";
import type { Fault } from "./errors.ts";

/** A value that has been written already. */
export class Written {
  readonly xml: string;

  constructor(xml: string) {
    this.xml = xml;
  }
}

/** A bad value. Each container that the error passes adds its key to `path`. */
class Unwritable extends Error {
  path = "";
}

/** XML 1.0 §2.2. */
const FORBIDDEN = /[^\t\n\r -\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu;

function withReferences(text: string): string {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;")
    .replaceAll(">", "&gt;").replaceAll("\r", "&#13;");
}

function escape(text: string): string {
  if (!/[^\t\n -%'-;=?-\ud7ff]/.test(text)) return text;
  const at = text.search(FORBIDDEN);
  if (at < 0) return convertInPieces(text, withReferences);
  const code = text.charCodeAt(at).toString(16).toUpperCase().padStart(4, "0");
  throw new Unwritable(`XML forbids the character U+${code}`);
}

/** The shortest digits that read back the same, with no exponent. */
function decimal(number: number): string {
  if (!Number.isFinite(number)) throw new Unwritable(`${number} is not finite`);
  if (Object.is(number, -0)) return "-0.0";
  const text = String(number);
  if (!text.includes("e")) return text.includes(".") ? text : `${text}.0`;
  const [, sign, first, rest, power] = /^(-?)(\d)\.?(\d*)e(.*)/.exec(text)!;
  return +power < 0
    ? `${sign}0.${"0".repeat(-power - 1)}${first}${rest}`
    : `${sign}${first}${rest.padEnd(+power, "0")}.0`;
}

function timestamp(date: Date): string {
  const year = date.getUTCFullYear();
  if (!(year >= 1 && year <= 9999)) {
    throw new Unwritable("a date must be in the years 1 to 9999");
  }
  return date.toISOString().slice(0, 19).replaceAll("-", "");
}

function fitsI8(number: number): boolean {
  return Number.isInteger(number) && !Object.is(number, -0) &&
    number >= -(2 ** 63) && number < 2 ** 63;
}

function scalar(value: unknown, settings: CodecSettings): string | undefined {
  switch (typeof value) {
    case "string":
      return `<value><string>${escape(value)}</string></value>`;
    case "number":
      if (Object.is(value | 0, value)) {
        return `<value><int>${value}</int></value>`;
      }
      return settings.allowI8 && fitsI8(value)
        ? `<value><i8>${BigInt(value)}</i8></value>`
        : `<value><double>${decimal(value)}</double></value>`;
    case "boolean":
      return value
        ? "<value><boolean>1</boolean></value>"
        : "<value><boolean>0</boolean></value>";
    case "bigint":
      if (BigInt.asIntN(64, value) === value) {
        return `<value><i8>${value}</i8></value>`;
      }
      throw new Unwritable("the integer is over 64 bits");
  }
  if (value === null || value === undefined) {
    if (settings.allowNone) return "<value><nil/></value>";
    throw new Unwritable(`${value} needs the allowNone option`);
  }
  if (value instanceof Uint8Array) {
    return `<value><base64>${value.toBase64()}</base64></value>`;
  }
  if (value instanceof Double) {
    return `<value><double>${decimal(+value)}</double></value>`;
  }
  if (value instanceof Date) {
    const text = timestamp(value);
    return `<value><dateTime.iso8601>${text}</dateTime.iso8601></value>`;
  }
}

/** What the writing of one value keeps track of. */
interface State {
  settings: CodecSettings;
  /** The arrays and structs that are open. */
  within: unknown[];
  /** The opening tags by member name, since structs often share their names. */
  memberStarts?: Map<string, string>;
}

function memberStart(name: string, known: Map<string, string>): string {
  let start = known.get(name);
  if (start !== undefined) return start;
  known.set(name, start = ["<member><name>", escape(name), "</name>"].join(""));
  return start;
}

/** The names of an object's members. Throws if they would not stand for it. */
function membersOf(value: object): string[] {
  const kind = Object.prototype.toString.call(value).slice(8, -1);
  if (kind !== "Object") throw new Unwritable(`XML-RPC has no ${kind}`);
  const names = Object.keys(value);
  if (names.length > 0) return names;
  // Its class's methods and getters work on something, which must be private.
  for (
    let layer = Object.getPrototypeOf(value);
    layer && Object.getPrototypeOf(layer);
    layer = Object.getPrototypeOf(layer)
  ) {
    if (Reflect.ownKeys(layer).every((key) => key === "constructor")) continue;
    throw new Unwritable(
      "the object has no public field, and no toJSON method",
    );
  }
  return names;
}

/** As in `JSON.stringify`, what a `toJSON` gives is not converted again. */
function write(value: unknown, state: State, isConverted = false): string {
  const { settings, within } = state;
  if (value instanceof Written) return value.xml;
  const simple = scalar(value, settings);
  if (simple) return simple;
  const isArray = Array.isArray(value);
  const object = value as Record<string, unknown>;
  if (!isArray && !isConverted && typeof object.toJSON === "function") {
    return write(object.toJSON(), state, true);
  }
  if (within.includes(value)) throw new Unwritable("it contains itself");
  if (within.push(value) > settings.maxDepth) throw tooDeep(settings.maxDepth);
  const names = isArray ? [] : membersOf(object);

  let xml = "";
  let key: string | number = 0;
  try {
    if (isArray) {
      for (; key < value.length; key++) xml += write(value[key], state);
    } else {
      for (key of names) {
        const member = object[key];
        if (member === undefined) continue;
        xml += memberStart(key, state.memberStarts ??= new Map());
        xml += write(member, state) + "</member>";
      }
    }
  } catch (error) {
    if (error instanceof Unwritable) error.path = stepTo(key) + error.path;
    throw error;
  }
  within.pop();
  return isArray
    ? `<value><array><data>${xml}</data></array></value>`
    : `<value><struct>${xml}</struct></value>`;
}

function stepTo(key: string | number): string {
  if (typeof key === "number") return `[${key}]`;
  return /^[a-z_]\w{0,59}$/i.test(key) ? `.${key}` : `[${excerpt(key)}]`;
}

/** Runs `action`, and says in its error which value is at fault. */
function locating(name: string, action: () => string): string {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof Unwritable)) throw error;
    throw new TypeError(`Cannot write ${name}${error.path}: ${error.message}`);
  }
}

export function writeValue(
  value: unknown,
  name: string,
  settings: CodecSettings,
): string {
  return locating(name, () => write(value, { settings, within: [] }));
}

export function writeParams(
  params: readonly unknown[],
  settings: CodecSettings,
): string {
  let xml = "";
  for (let i = 0; i < params.length; i++) {
    xml += `<param>${writeValue(params[i], `params[${i}]`, settings)}</param>`;
  }
  return `<params>${xml}</params>`;
}

/** A fault has to get through, so what XML forbids in it is replaced. */
export function faultStruct({ faultCode, faultString }: Fault): object {
  const clean = (text: unknown) => String(text).replace(FORBIDDEN, "\ufffd");
  return {
    faultCode: Number.isFinite(faultCode) ? faultCode : clean(faultCode),
    faultString: clean(faultString),
  };
}

/** Writes what the encoding lacks as character references. */
export function escapeForCharset(
  xml: string,
  { charset: { beyond } }: CodecSettings,
): string {
  if (!beyond) return xml;
  const reference = (character: string) => `&#${character.codePointAt(0)};`;
  return convertInPieces(xml, (piece) => piece.replace(beyond, reference));
}

function document(
  root: string,
  content: string,
  settings: CodecSettings,
): string {
  return `<?xml version="1.0" encoding="${settings.charset.name}"?>\n` +
    `<${root}>${escapeForCharset(content, settings)}</${root}>\n`;
}

/** Leaves out optional arguments that are `undefined`, unless `nil` is allowed. */
export function givenParams(
  params: readonly unknown[],
  { allowNone }: { allowNone?: boolean },
): readonly unknown[] {
  if (allowNone) return params;
  const last = params.findLastIndex((param) => param !== undefined);
  return params.slice(0, last + 1);
}

export function writeCall(
  methodName: string,
  params: readonly unknown[],
  settings: CodecSettings,
): string {
  const name = locating("methodName", () => escape(methodName));
  const values = writeParams(givenParams(params, settings), settings);
  const content = `<methodName>${name}</methodName>${values}`;
  return document("methodCall", content, settings);
}

export function writeResponse(
  result: unknown,
  settings: CodecSettings,
): string {
  const value = writeValue(result, "result", settings);
  const content = `<params><param>${value}</param></params>`;
  return document("methodResponse", content, settings);
}

export function writeFault(fault: Fault, settings: CodecSettings): string {
  const value = writeValue(faultStruct(fault), "fault", settings);
  return document("methodResponse", `<fault>${value}</fault>`, settings);
}
