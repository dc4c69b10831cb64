// Between a document's bytes and its text (XML 1.0 §4.3.3 and Appendix F).

import { Buffer } from "node:buffer";
import { fromLatin1, latin1 } from "../_internal/base/bytes.ts";
import { excerpt } from "../_internal/base/escape.ts";

export interface Charset {
  name: string;
  /** What it can't hold, and so is written as a character reference. */
  beyond?: RegExp;
  /** A string stands for its UTF-8. */
  encode(text: string): Uint8Array<ArrayBuffer> | string;
}

const UTF8: Charset = { name: "UTF-8", encode: (text) => text };
const LATIN1 = /^(iso[-_]?8859-1|latin-?1)$/i;

const CHARSETS: [RegExp, Charset][] = [
  [/^utf-?8$/i, UTF8],
  [LATIN1, {
    name: "ISO-8859-1",
    beyond: /[^ -\xff\t\n]/gu,
    encode: fromLatin1,
  }],
  [/^(us-)?ascii$/i, { ...UTF8, name: "US-ASCII", beyond: /[^ -~\t\n]/gu }],
  [/^utf-?16$/i, {
    name: "UTF-16",
    encode: (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  }],
];

export function charsetOf(encoding: string | undefined): Charset {
  if (encoding === undefined) return UTF8;
  const found = CHARSETS.find(([names]) => names.test(encoding));
  if (found) return found[1];
  throw new RangeError(
    `Cannot write the encoding ${excerpt(encoding)}: ` +
      "expected utf-8, utf-16, iso-8859-1 or us-ascii",
  );
}

const DECLARED = /^\s*<\?xml[^>]*\sencoding\s*=\s*["']([^"']*)/;
const strictUtf8 = new TextDecoder("utf-8", { fatal: true });

function detect(bytes: Uint8Array): string {
  if (bytes[0] === 0xfe || bytes[0] === 0) return "utf-16be";
  if (bytes[0] === 0xff || bytes[1] === 0) return "utf-16le";
  const start = latin1(bytes, 0, Math.min(bytes.length, 512));
  const declared = DECLARED.exec(start)?.[1];
  // If that could be read, the bytes are not UTF-16, whatever it says.
  return !declared || /^utf-?(8|16)$/i.test(declared) ? "utf-8" : declared;
}

export function decodeDocument(bytes: Uint8Array): string {
  const encoding = detect(bytes);
  try {
    if (encoding === "utf-8") return strictUtf8.decode(bytes);
    // `TextDecoder` would take this name for windows-1252.
    if (LATIN1.test(encoding)) return latin1(bytes);
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new SyntaxError(`Cannot read the document as ${excerpt(encoding)}`);
  }
}
