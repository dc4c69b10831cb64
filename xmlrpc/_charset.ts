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

const DECLARED = /^<\?xml[^>]*\sencoding\s*=\s*["']([^"']*)/;
const CHARSET_PARAMETER = /;\s*charset\s*=\s*["']?([^"';\s]+)/i;
const strictUtf8 = new TextDecoder("utf-8", { fatal: true });

/** A Content-Type's charset, unless no decoder knows it, as with "binary". */
function charsetIn(contentType = ""): string | undefined {
  const name = CHARSET_PARAMETER.exec(contentType)?.[1];
  // UTF-8 reads ASCII too.
  if (!name || /^(utf-?8|(us-)?ascii)$/i.test(name)) return undefined;
  try {
    return LATIN1.test(name) ? name : new TextDecoder(name).encoding;
  } catch {
    return undefined;
  }
}

/**
 * A byte-order mark decides, then the declaration, then the Content-Type. RFC 7303
 * §3.2 puts the Content-Type second, but PHP and web servers add a default
 * charset to it without knowing the document.
 */
function detect(bytes: Uint8Array, contentType?: string): string {
  if (bytes[0] === 0xfe || bytes[0] === 0) return "utf-16be";
  if (bytes[0] === 0xff || bytes[1] === 0) return "utf-16le";
  if (bytes[0] === 0xef) return "utf-8";
  let at = 0;
  while (bytes[at] <= 0x20) at++;
  const start = latin1(bytes, at, Math.min(bytes.length, at + 512));
  const named = DECLARED.exec(start)?.[1] || charsetIn(contentType);
  // The first bytes have ruled out UTF-16, whatever is named.
  return !named || /^utf-?(8|16([lb]e)?)$/i.test(named) ? "utf-8" : named;
}

/** Where the first sequence starts that is invalid in `encoding`. */
function findInvalid(bytes: Uint8Array, encoding: string): number {
  // Large steps find the region. A second decoder then takes it byte by byte.
  let valid = 0;
  for (const step of [4096, 1]) {
    const decoder = new TextDecoder(encoding, { fatal: true, ignoreBOM: true });
    const feed = (start: number, end: number) =>
      decoder.decode(bytes.subarray(start, end), { stream: true });
    // A character may lie across the end of a step.
    valid = Math.max(0, valid - 4096);
    feed(0, valid);
    try {
      for (let at = valid; at < bytes.length; at += step) {
        if (feed(at, at + step) !== "") valid = at + step;
      }
    } catch {
      // `valid` has stopped short of the invalid sequence.
    }
  }
  return valid;
}

function decoderFor(encoding: string, fatal: boolean): TextDecoder {
  if (encoding === "utf-8" && fatal) return strictUtf8;
  try {
    return new TextDecoder(encoding, { fatal });
  } catch {
    throw new SyntaxError(`Cannot read the encoding ${excerpt(encoding)}`);
  }
}

/** A document holds a byte that is invalid in its encoding. */
export class InvalidByte extends SyntaxError {}

export function decodeDocument(
  bytes: Uint8Array,
  contentType: string | undefined,
  replaceInvalidBytes: boolean,
): string {
  const encoding = detect(bytes, contentType);
  // `TextDecoder` would take this name for windows-1252.
  if (LATIN1.test(encoding)) return latin1(bytes);
  const decoder = decoderFor(encoding, !replaceInvalidBytes);
  try {
    return decoder.decode(bytes);
  } catch {
    const at = findInvalid(bytes, encoding);
    const byte = bytes.subarray(at, at + 1).toHex().toUpperCase();
    throw new InvalidByte(
      `Cannot read the document as ${
        excerpt(encoding)
      }: byte 0x${byte} at offset ${at} is invalid`,
    );
  }
}
