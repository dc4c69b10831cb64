// What a submission server changes in a header (RFC 6409 §8). No I/O.

import { quote, unquote } from "./_address.ts";
import { nameOf } from "./_header.ts";
import { dateOf } from "./_trace.ts";

const ADDRESS_IN_BRACKETS = /^((?:"(?:[^"\\]|\\.)*"|[^"<])*)<([^>]*)>/s;

/** `String.trim` would take the byte 0xA0 off the end of a UTF-8 character. */
function trim(text: string): string {
  return text.replace(/^[ \t\r\n]+|(?<![ \t\r\n])[ \t\r\n]+$/g, "");
}

function valueOf(field: string): string {
  return trim(field.slice(field.indexOf(":") + 1));
}

/** The name and the address in the value of a From field. Either may be empty. */
function mailboxOf(value: string): { name: string; address: string } {
  const [, name, address] = ADDRESS_IN_BRACKETS.exec(value) ?? [];
  if (address !== undefined) return { name: trim(name), address };
  const [, bare, comment] = /^([^(]*)\((.*)\)$/s.exec(value) ?? [];
  if (comment !== undefined) return { name: comment, address: trim(bare) };
  const isAddress = value.includes("@");
  return { name: isAddress ? "" : value, address: isAddress ? value : "" };
}

function withAddress(value: string, address: string): string {
  const { name } = mailboxOf(value);
  // Unquoted, these would make the name a second address.
  const isPhrase = !/[@,;:<>"]/.test(name.replace(/"(?:[^"\\]|\\.)*"/gs, ""));
  return `${isPhrase ? name : quote(unquote(name))} <${address}>`.trimStart();
}

/** Makes `address` the author. `sender` stands in for a missing From field. */
export function rewriteAuthor(
  fields: string[],
  address: string,
  sender: string,
): string[] {
  const at = fields.findIndex((field) => nameOf(field) === "from");
  const old = at < 0 ? sender : valueOf(fields[at]);
  const oldAddress = mailboxOf(old).address.toLowerCase();
  const author = [`From: ${withAddress(old, address)}`];
  const needsReplyTo = oldAddress.includes("@") &&
    oldAddress !== address.toLowerCase() &&
    !fields.some((field) => nameOf(field) === "reply-to");
  if (needsReplyTo) author.push(`Reply-To: ${old}`);
  // A provider checks Sender too, and refuses a second From.
  const rewritten = fields.flatMap((field, i) =>
    i === at ? author : /^(from|sender):/i.test(field) ? [] : field
  );
  return at < 0 ? [...rewritten, ...author] : rewritten;
}

/** Drops the blind copies' addresses, and adds the fields that are missing. */
export function complete(fields: string[], fqdn: string, time: Date): string[] {
  const due = [
    `Date: ${dateOf(time)}`,
    `Message-ID: <${crypto.randomUUID()}@${fqdn}>`,
  ];
  const names = new Set(fields.map(nameOf));
  return [
    ...fields.filter((field) => !/^(resent-)?bcc:/i.test(field)),
    ...due.filter((field) => !names.has(nameOf(field))),
  ];
}
