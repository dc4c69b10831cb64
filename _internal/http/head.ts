// The one HTTP head parser (RFC 9112 §2 to §5). It does no I/O. Each error is
// raised at a fixed byte, so how the input was split makes no difference.

import { latin1 } from "../base/bytes.ts";
import { blamePeer } from "../base/errors.ts";
import { excerpt } from "../base/escape.ts";

/** The peer's message is at fault, and `status` is the answer to it. */
export class HttpError extends Error {
  override name = "HttpError";
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
    blamePeer(this);
  }
}

export interface HeadLimits {
  maxRequestLine: number;
  maxHeadSize: number;
  maxFields: number;
}

export const HEAD_DEFAULTS: HeadLimits = {
  maxRequestLine: 16 * 1024,
  maxHeadSize: 64 * 1024,
  maxFields: 200,
};

/** Input that a parser reads in place. */
export interface Input {
  readonly block: Uint8Array;
  readonly start: number;
  readonly end: number;
  skip(size: number): void;
}

export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const FIELD = /^[\w!#$%&'*+.^`|~-]+:[^\0\r]*$/;
const REQUEST_LINE = /^([\w!#$%&'*+.^`|~-]+) ([^ \r]+) (HTTP\/\d\.\d)$/;

/** Decoding this much at a time wastes little on a body or a next request. */
const WINDOW = 2048;

const isBlank = (code: number): boolean => code === 32 || code === 9;

/** Header fields as byte strings. Far cheaper to build than a `Headers`. */
export class Fields {
  /** Names in lower case, each followed by its value. */
  readonly list: string[] = [];

  addLine(line: string): void {
    if (!FIELD.test(line)) {
      throw new HttpError(400, `Malformed header field ${excerpt(line)}`);
    }
    const colon = line.indexOf(":");
    let start = colon + 1;
    let end = line.length;
    while (start < end && isBlank(line.charCodeAt(start))) start++;
    while (end > start && isBlank(line.charCodeAt(end - 1))) end--;
    this.list.push(line.slice(0, colon).toLowerCase(), line.slice(start, end));
  }

  /** All values of a lower-case name, joined as a list. */
  get(name: string): string | undefined {
    const { list } = this;
    let value: string | undefined;
    for (let i = 0; i < list.length; i += 2) {
      if (list[i] !== name) continue;
      const separator = name === "cookie" ? "; " : ", ";
      value = value === undefined
        ? list[i + 1]
        : value + separator + list[i + 1];
    }
    return value;
  }

  set(name: string, value: string): void {
    const at = this.list.findIndex((item, i) => i % 2 === 0 && item === name);
    if (at < 0) this.list.push(name, value);
    else this.list[at + 1] = value;
  }

  /** Cookie fields are merged, since `Headers` would join them with a comma. */
  entries(): [string, string][] {
    const { list } = this;
    const entries: [string, string][] = [];
    let cookie: [string, string] | undefined;
    for (let i = 0; i < list.length; i += 2) {
      const entry: [string, string] = [list[i], list[i + 1]];
      if (entry[0] !== "cookie") entries.push(entry);
      else if (cookie) cookie[1] += `; ${entry[1]}`;
      else entries.push(cookie = entry);
    }
    return entries;
  }
}

/** Parses one head. Lines may end in CRLF or in a bare LF (§2.2). */
export class HeadParser {
  /** Stays empty for a head that has none, such as a CGI script's. */
  startLine = "";
  readonly fields: Fields = new Fields();
  /** Bytes taken so far. */
  size = 0;

  readonly #limits: HeadLimits;
  #wantsStartLine: boolean;
  #partial = "";

  constructor(limits: HeadLimits, hasStartLine = true) {
    this.#limits = limits;
    this.#wantsStartLine = hasStartLine;
  }

  /** Whether anything but blank lines has come. */
  get hasBegun(): boolean {
    return !this.#wantsStartLine || this.#partial !== "";
  }

  /** Takes the head's bytes out of `input`. Returns whether it is complete. */
  feed(input: Input): boolean {
    while (input.start < input.end) {
      const { block, start, end } = input;
      const text = latin1(block, start, Math.min(end, start + WINDOW));
      let at = 0;
      for (let stop; (stop = text.indexOf("\n", at)) >= 0;) {
        let line = this.#partial + text.slice(at, stop);
        if (line.endsWith("\r")) line = line.slice(0, -1);
        this.#partial = "";
        this.#count(stop + 1 - at, line.length);
        at = stop + 1;
        if (this.#takeLine(line)) {
          input.skip(at);
          return true;
        }
      }
      this.#partial += text.slice(at);
      // The last byte may be the line end's CR.
      this.#count(text.length - at, this.#partial.length - 1);
      input.skip(text.length);
    }
    return false;
  }

  #count(size: number, lineLength: number): void {
    const { maxRequestLine, maxHeadSize } = this.#limits;
    this.size += size;
    if (this.#wantsStartLine && lineLength > maxRequestLine) {
      throw new HttpError(
        414,
        `The request line is over ${maxRequestLine} bytes (maxRequestLine)`,
      );
    }
    if (this.size > maxHeadSize && !this.#wantsStartLine) this.#tooLarge();
  }

  #tooLarge(): never {
    const { maxHeadSize } = this.#limits;
    throw new HttpError(
      431,
      `The head is over ${maxHeadSize} bytes (maxHeadSize)`,
    );
  }

  #takeLine(line: string): boolean {
    if (this.#wantsStartLine) {
      if (this.size > this.#limits.maxHeadSize) this.#tooLarge();
      this.startLine = line;
      this.#wantsStartLine = line === "";
      return false;
    }
    if (line === "") return true;
    const { maxFields } = this.#limits;
    if (this.fields.list.length >= maxFields * 2) {
      throw new HttpError(
        431,
        `The head has over ${maxFields} fields (maxFields)`,
      );
    }
    this.fields.addLine(line);
    return false;
  }
}

export interface RequestLine {
  method: string;
  target: string;
  version: string;
}

export function parseRequestLine(line: string): RequestLine {
  const match = REQUEST_LINE.exec(line);
  if (!match) {
    throw new HttpError(400, `Malformed request line ${excerpt(line)}`);
  }
  if (match[3][5] !== "1") {
    throw new HttpError(505, `${match[3]} is not supported`);
  }
  return { method: match[1], target: match[2], version: match[3] };
}

/** Whether a comma-separated field holds a lower-case token. */
export function hasToken(field: string | undefined, token: string): boolean {
  return field !== undefined &&
    field.toLowerCase().split(",").some((item) => item.trim() === token);
}

/** Whether an Accept-Encoding field allows a coding (RFC 9110 §12.5.3). */
export function accepts(
  field: string | null | undefined,
  coding: string,
): boolean {
  if (!field) return false;
  let byWildcard = false;
  for (const item of field.toLowerCase().split(",")) {
    const [name, weight = ""] = item.split(";").map((part) => part.trim());
    const isAllowed = !/^q=0(\.0*)?$/.test(weight);
    if (name === coding) return isAllowed;
    if (name === "*") byWildcard = isAllowed;
  }
  return byWildcard;
}
