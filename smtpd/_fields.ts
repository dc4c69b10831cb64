// The fields that a server writes into a header: Received (RFC 5321 §4.4), and what
// a submission server changes (RFC 6409 §8). No I/O.

import type { Address } from "../_internal/base/address.ts";
import { addressLiteral, quote, unquote } from "./_address.ts";
import { nameOf } from "./_header.ts";
import type { Settings } from "./_settings.ts";
import type { EnvelopeHead } from "./envelope.ts";

const ADDRESS_IN_BRACKETS = /^((?:"(?:[^"\\]|\\.)*"|[^"<])*)<([^>]*)>/s;

export function dateOf(time: Date): string {
  return time.toUTCString().replace("GMT", "+0000");
}

/** The names of RFC 3848 and RFC 6531 §4.3. Plain SMTP has no variants. */
function protocolOf(
  { helo, mailOptions, secure, user }: EnvelopeHead<Address>,
  lmtp = false,
): string {
  if (helo) return "SMTP";
  const prefix = mailOptions.includes("SMTPUTF8") ? "UTF8" : lmtp ? "" : "E";
  return prefix + (lmtp ? "LMTP" : "SMTP") + (secure ? "S" : "") +
    (user === undefined ? "" : "A");
}

export function receivedField(
  envelope: EnvelopeHead<Address>,
  { fqdn, lmtp }: Pick<Settings, "fqdn" | "lmtp">,
  time: Date,
): string {
  const { peer, greeting } = envelope;
  const name = greeting.slice(0, 255).replace(/[^\w.:[\]-]/g, "_") || "unknown";
  const origin = "path" in peer
    ? "local socket"
    : addressLiteral(peer.hostname);
  return `Received: from ${name} (${origin})\r\n` +
    `\tby ${fqdn} with ${protocolOf(envelope, lmtp)}; ${dateOf(time)}`;
}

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
