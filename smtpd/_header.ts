// A message's header, read as its sender meant it. No I/O.

import { latin1 } from "../_internal/base/bytes.ts";
import { MAX_LINE } from "./_stuffing.ts";

export const MAX_HEADER_SIZE = 1024 * 1024;

export interface Header {
  /** Byte strings. Their lines are joined by CRLF, and the last has no end. */
  fields: string[];
  /** Where the body starts, if there is an empty line or a body. */
  bodyAt: number | undefined;
}

/** RFC 5322 §4.5 lets old senders put spaces before the colon. */
const NAME = /^([!-9;-~]{1,900})[ \t]*:/;

/** Some editors and shells start a file with the byte-order mark of UTF-8. */
const MARK = /^\xef\xbb\xbf/;

/** Folds at spaces, which changes nothing that the field means (§2.2.3). */
function fold(line: string): string {
  const at = line.length > MAX_LINE ? line.lastIndexOf(" ", MAX_LINE) : -1;
  if (at < 78) return line;
  return `${line.slice(0, at)}\r\n${fold(line.slice(at))}`;
}

/**
 * The header ends at an empty line, or before the first line that is no field.
 * A line ends with an LF and the CRs around it, and any other CR is a space.
 */
export function parseHeader(data: Uint8Array): Header {
  let text = latin1(data, 0, Math.min(data.length, MAX_HEADER_SIZE + MAX_LINE));
  const endsLinesWithCr = !/\n./s.test(text) && /\r\r[^\r\n]/.test(text);
  if (endsLinesWithCr) text = text.replace(/\r(?!\n)/g, "\n");
  const fields: string[] = [];
  for (let at = 0, end; at < text.length; at = end) {
    end = text.indexOf("\n", at) + 1 || text.length;
    let line = text.slice(at, end).replace(/^\r*\n?|(?<!\r)\r*\n?$/g, "")
      .replaceAll("\r", " ");
    if (line === "") return { fields, bodyAt: end };
    if (at === 0) {
      // The line that starts a message in an mbox file is kept as Postfix keeps it.
      line = line.replace(MARK, "").replace(
        /^>?From (?! *:)/,
        "X-Mailbox-Line: $&",
      );
    }
    if (NAME.test(line)) fields.push(fold(line.replace(NAME, "$1:")));
    else if (at > 0 && /^[ \t]/.test(line)) {
      fields[fields.length - 1] += `\r\n${fold(line)}`;
    } else return { fields, bodyAt: at };
  }
  return {
    fields,
    bodyAt: text.length < data.length ? text.length : undefined,
  };
}

/** A field's name, in lower case. */
export function nameOf(field: string): string {
  return field.slice(0, field.indexOf(":")).toLowerCase();
}
