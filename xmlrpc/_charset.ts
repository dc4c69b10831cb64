// Between a document's bytes and its text (XML 1.0 §4.3.3 and Appendix F).

import { Buffer, isAscii, isUtf8 } from "node:buffer";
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
const LATIN1 = /^(iso[-_]?8859[-_]?1|l(atin[-_]?)?1|(cp|ibm)819)$/i;
const ASCII = /^((us[-_])?ascii|ansi_x3\.4-1968|iso646-us)$/i;

const CHARSETS: [RegExp, Charset][] = [
  [/^utf-?8$/i, UTF8],
  [LATIN1, {
    name: "ISO-8859-1",
    beyond: /[^ -\xff\t\n]/gu,
    encode: fromLatin1,
  }],
  [ASCII, { ...UTF8, name: "US-ASCII", beyond: /[^ -~\t\n]/gu }],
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
/** Where a document's first bytes have ruled out UTF-16, each of these is UTF-8. */
const UNICODE = /^utf[-_]?(8|16([lb]e)?)$/i;

/** The name by which `TextDecoder` knows an encoding, such as Python's `euc_kr`. */
function decoderName(name: string): string | undefined {
  // `TextDecoder` would take this for windows-1252.
  if (LATIN1.test(name)) return "iso-8859-1";
  for (const spelling of [name, name.replaceAll("_", "-")]) {
    try {
      return new TextDecoder(spelling).encoding;
    } catch {
      // It has no such name.
    }
  }
}

/**
 * A byte-order mark decides, then the declaration, then the Content-Type. RFC 7303
 * §3.2 puts the Content-Type second, but PHP and web servers add a default
 * charset to it without knowing the document.
 */
function detect(bytes: Uint8Array, contentType = ""): string {
  if (bytes[0] === 0xfe || bytes[0] === 0) return "utf-16be";
  if (bytes[0] === 0xff || bytes[1] === 0) return "utf-16le";
  if (bytes[0] === 0xef) return "utf-8";
  let at = 0;
  while (bytes[at] <= 0x20) at++;
  const start = latin1(bytes, at, Math.min(bytes.length, at + 512));
  const declared = DECLARED.exec(start)?.[1];
  // Perl declares ASCII, and sends UTF-8, which reads ASCII too.
  if (declared && !ASCII.test(declared)) {
    if (UNICODE.test(declared)) return "utf-8";
    const name = decoderName(declared);
    if (name) return name;
    throw new SyntaxError(`Cannot read the encoding ${excerpt(declared)}`);
  }
  const sent = CHARSET_PARAMETER.exec(contentType)?.[1];
  if (!sent || ASCII.test(sent) || UNICODE.test(sent)) return "utf-8";
  // No decoder knows "binary". Latin-1 is many servers' default, whatever they send.
  const name = decoderName(sent) ?? "utf-8";
  return /^(iso-8859-1|windows-1252)$/.test(name) && isUtf8(bytes)
    ? "utf-8"
    : name;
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

/** A document holds a byte that is invalid in its encoding. */
export class InvalidByte extends SyntaxError {}

export function decodeDocument(
  bytes: Uint8Array,
  contentType: string | undefined,
  replaceInvalidBytes: boolean,
): string {
  const encoding = detect(bytes, contentType);
  // For ASCII, this takes a third of the memory that `TextDecoder` does.
  if (encoding === "iso-8859-1" || encoding === "utf-8" && isAscii(bytes)) {
    return latin1(bytes);
  }
  const decoder = new TextDecoder(encoding, { fatal: !replaceInvalidBytes });
  try {
    return decoder.decode(bytes);
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    const at = findInvalid(bytes, encoding);
    const byte = bytes.subarray(at, at + 1).toHex().toUpperCase();
    throw new InvalidByte(
      `Cannot read the document as ${encoding}: byte 0x${byte} at offset ${at} is invalid`,
    );
  }
}
