// A Maildir's file: the envelope in front of the message, and the forms in which
// other programs save one. No I/O.

import {
  fromLatin1,
  latin1,
  toBytes,
  utf8,
  view,
} from "../_internal/base/bytes.ts";
import { decodeTextFile } from "../_internal/base/text_file.ts";
import type { Envelope } from "../smtpd/mod.ts";
import type { KnownEnvelope } from "./_summary.ts";

const [LF, CR] = [10, 13];
const BYTE_ORDER_MARK = /^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)/;
/** The line that starts a message in an mbox. `From :` is a header field. */
const MBOX_LINE = /^From [^\s:].*\r?\n/;
/** How far into a file its envelope is looked for: room for 1,000 recipients. */
const MAX_ENVELOPE_SIZE = 300_000;

/** The present time, as a header field has it. */
export function mailDate(): string {
  return new Date().toUTCString().replace("GMT", "+0000");
}

/** The envelope, in the fields that a `MaildirServer` puts in front too. */
export function envelopeFields({ mailFrom, rcptTos }: Envelope): string {
  return `Return-Path: <${mailFrom}>\r\n` +
    rcptTos.map((to) => `Delivered-To: ${to}\r\n`).join("") +
    `Received: by localhost; ${mailDate()}\r\n`;
}

/** The envelope that the last delivery put in front of a message, if it did. */
export function readEnvelope(raw: Uint8Array): KnownEnvelope {
  const rcptTos = [];
  let mailFrom;
  const front = raw.subarray(0, MAX_ENVELOPE_SIZE);
  for (let at = 0, next; (next = front.indexOf(LF, at) + 1); at = next) {
    const [, name, value] = /^(return-path|delivered-to|x-original-to):(.*)/i
      .exec(utf8(view(raw, at, next))) ?? [];
    if (!name) break;
    const address = value.trim().replace(/^<(.*)>$/, "$1");
    if (/^r/i.test(name)) mailFrom ??= address;
    else if (/^d/i.test(name)) rcptTos.push(address);
  }
  return { mailFrom, rcptTos };
}

/**
 * The message in a file that may have a byte-order mark, CR alone for its line
 * ends, or an mbox's first line. Any of them would hide header fields.
 */
export function messageIn(file: Uint8Array): Uint8Array {
  const startOf = (bytes: Uint8Array) => latin1(bytes.subarray(0, 1000));
  let bytes = file;
  if (BYTE_ORDER_MARK.test(startOf(file))) {
    // After the mark of UTF-8, a part may still have a charset of its own.
    bytes = file[0] === 0xef ? view(file, 3) : toBytes(decodeTextFile(file));
  }
  // An editor may have ended the last line in its own way.
  const lines = bytes.subarray(0, -2);
  if (!lines.includes(LF) && lines.includes(CR)) {
    bytes = fromLatin1(latin1(bytes).replace(/\r\n?/g, "\r\n"));
  }
  return view(bytes, MBOX_LINE.exec(startOf(bytes))?.[0].length ?? 0);
}
