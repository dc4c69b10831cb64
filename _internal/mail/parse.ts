// Takes a message apart with postal-mime, and mends what that gets wrong.

import { domainToASCII } from "node:url";
import PostalMime, { type Address, decodeWords, type Email } from "postal-mime";
import { fromLatin1, latin1, utf8, view } from "../base/bytes.ts";
import { messageOf } from "../base/errors.ts";
import { findLinks } from "./links.ts";

/** A file in a message. */
export interface Attachment {
  /** Its name, if it has one. */
  filename: string | undefined;
  /** Its media type. */
  mimeType: string;
  /** The id by which the HTML refers to it, if it has one. */
  contentId: string | undefined;
  /** Its bytes, decoded. */
  content: Uint8Array<ArrayBuffer>;
}

/** An address with its display name. */
export interface Mailbox {
  /** The display name, decoded, or `""` if there is none. */
  name: string;
  /** The address, without angle brackets. */
  address: string;
}

/** Who a message is from and for. Groups are replaced by their members. */
export interface Mailboxes {
  /** The author. */
  from: Mailbox;
  /** The To field. */
  to: Mailbox[];
  /** The Cc field. */
  cc: Mailbox[];
  /** The envelope's recipients that are not in To or Cc, and any Bcc field. */
  bcc: Mailbox[];
  /** The Reply-To field. */
  replyTo: Mailbox[];
}

/** A message, taken apart. Parts that it lacks are empty. */
export interface ParsedMail {
  /** The subject, decoded. */
  subject: string;
  /** The plain-text body. */
  text: string;
  /** The HTML body. */
  html: string;
  /** The links of the HTML, then the web addresses in the text, each once. */
  links: string[];
  /** The attached and inline files. */
  attachments: Attachment[];
  /** The address in the From field. */
  from: string;
  /** The addresses in the To field. */
  to: string[];
  /** The addresses in the Cc field. */
  cc: string[];
  /** The envelope's recipients that are not in To or Cc, and any Bcc field. */
  bcc: string[];
  /** The addresses in the Reply-To field. */
  replyTo: string[];
  /** The same five, with their display names. */
  mailboxes: Mailboxes;
  /** The first value of each header field as sent, by its lower-case name. */
  headers: Record<string, string | undefined>;
  /** Every value of each header field, decoded, by its lower-case name. */
  allHeaders: Record<string, string[] | undefined>;
  /** Why the message could not be taken apart, if it could not. */
  parseError: string | undefined;
}

/** A header field, with its name in the letter case that was sent. */
export interface Field {
  name: string;
  value: string;
  decoded: string;
}

export interface Parsed {
  mail: ParsedMail;
  /** The header, in order. */
  fields: Field[];
  /** The attachments that are meant to be shown as part of the body. */
  inline: Attachment[];
}

/** How much is searched for header fields when the whole can't be parsed. */
const MAX_SALVAGED_HEAD = 16 * 1024;

const MEDIA_TYPE = /^[\w!#$%&'*+.^`{|}~-]+\/[\w!#$%&'*+.^`{|}~-]+$/;
const CALENDAR = /^(text\/calendar|application\/ics)$/;
const CALENDAR_FIELD =
  /^content-type:\s*(?=text\/calendar|application\/ics)/gim;

/**
 * postal-mime changes the charset and line ends of a calendar. It leaves one of
 * an unknown type alone, so the bytes come from a second parse under such a type.
 */
async function restoreCalendars(email: Email, raw: Uint8Array): Promise<void> {
  if (!email.attachments.some(({ mimeType }) => CALENDAR.test(mimeType))) {
    return;
  }
  const renamed = latin1(raw).replace(CALENDAR_FIELD, "$&x-");
  const { attachments } = await PostalMime.parse(fromLatin1(renamed));
  for (const [i, file] of email.attachments.entries()) {
    if (CALENDAR.test(file.mimeType)) file.content = attachments[i].content;
  }
}

/** RFC 2045 §5.2: a part with a malformed Content-Type is plain text. */
function readMalformedAsText(email: Email): void {
  email.attachments = email.attachments.filter((part) => {
    if (MEDIA_TYPE.test(part.mimeType)) return true;
    part.mimeType = "text/plain";
    if (part.disposition === "attachment" || part.filename) return true;
    const bytes = new Uint8Array(part.content as ArrayBuffer);
    const text = utf8(bytes).includes("\ufffd") ? latin1(bytes) : utf8(bytes);
    email.text = (email.text ? `${email.text}\n` : "") +
      text.replaceAll("\r\n", "\n");
    return false;
  });
}

async function parseLeniently(
  raw: Uint8Array,
): Promise<Email & { error?: string }> {
  try {
    const email = await PostalMime.parse(raw);
    await restoreCalendars(email, raw);
    readMalformedAsText(email);
    return email;
  } catch (error) {
    const start = view(raw, 0, Math.min(raw.length, MAX_SALVAGED_HEAD));
    const [head] = latin1(start).split(/\n\r?\n/, 1);
    const email = await PostalMime.parse(fromLatin1(head));
    return { ...email, attachments: [], error: messageOf(error) };
  }
}

function flatten(addresses: Address[] = []): Mailbox[] {
  return addresses.flatMap((entry) => entry.group ?? [entry])
    .map(({ name, address = "" }) => ({ name, address }));
}

/** One spelling for the ways in which a header and an envelope may differ. */
function normalizeAddress(address: string): string {
  const at = address.lastIndexOf("@") + 1;
  const domain = domainToASCII(address.slice(at)) || address.slice(at);
  return (address.slice(0, at).replaceAll('"', "") + domain).toLowerCase();
}

function mailboxesOf(email: Email, recipients: string[]): Mailboxes {
  const [to, cc, bcc, replyTo] = [email.to, email.cc, email.bcc, email.replyTo]
    .map(flatten);
  const named = new Set(
    [...to, ...cc, ...bcc].map(({ address }) => normalizeAddress(address)),
  );
  for (const address of recipients) {
    const normal = normalizeAddress(address);
    if (!named.has(normal)) bcc.push({ name: "", address });
    named.add(normal);
  }
  const { name = "", address = "" } = email.from ?? {};
  return { from: { name, address }, to, cc, bcc, replyTo };
}

/** The values of the fields, by the name that `nameOf` gives. */
export function groupFields(
  fields: Field[],
  nameOf: (name: string) => string,
  form: "value" | "decoded",
): Record<string, string[]> {
  const groups = [...Map.groupBy(fields, ({ name }) => nameOf(name))];
  return Object.fromEntries(
    groups.map(([name, group]) => [name, group.map((field) => field[form])]),
  );
}

/** Takes any bytes apart. `recipients` are the envelope's, and tell the Bcc. */
export async function parseMail(
  raw: Uint8Array,
  recipients: string[] = [],
): Promise<Parsed> {
  const email = await parseLeniently(raw);
  const { subject = "", text = "", html = "" } = email;
  const mailboxes = mailboxesOf(email, recipients);
  const addresses = (list: Mailbox[]) => list.map(({ address }) => address);
  const fields = email.headers.map(({ originalKey, value }) => (
    { name: originalKey, value, decoded: decodeWords(value) }
  ));
  const attachments = email.attachments.map((part) => ({
    filename: part.filename ?? undefined,
    mimeType: part.mimeType,
    contentId: part.contentId,
    content: new Uint8Array(part.content as ArrayBuffer),
  }));
  const inline = attachments.filter((_, i) => {
    const { disposition, contentId } = email.attachments[i];
    return disposition ? disposition === "inline" : contentId;
  });
  const mail = {
    subject,
    text,
    html,
    links: findLinks(html, text),
    attachments,
    from: mailboxes.from.address,
    to: addresses(mailboxes.to),
    cc: addresses(mailboxes.cc),
    bcc: addresses(mailboxes.bcc),
    replyTo: addresses(mailboxes.replyTo),
    mailboxes,
    headers: Object.fromEntries(
      email.headers.map(({ key, value }) => [key, value]).reverse(),
    ),
    allHeaders: groupFields(fields, (name) => name.toLowerCase(), "decoded"),
    parseError: email.error,
  };
  return { mail, fields, inline };
}

/**
 * HTML as plain text. postal-mime does not export its converter, but uses it on
 * an HTML part that stands beside a text part.
 */
export async function htmlToText(html: string): Promise<string> {
  const boundary = crypto.randomUUID();
  const { text = "" } = await PostalMime.parse(
    `Content-Type: multipart/mixed; boundary=${boundary}\n\n--${boundary}\n\n\n` +
      `--${boundary}\nContent-Type: text/html; charset=utf-8\n\n${html}`,
  );
  return text.trim();
}
