// Takes a message apart.

import { domainToASCII } from "node:url";
import { type Address, decodeWords, type Email } from "postal-mime";
import { type HtmlContent, readHtml } from "./html.ts";
import { findLinks } from "./links.ts";
import { type Attachment, readParts } from "./parts.ts";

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
  htmlContent: HtmlContent;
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
  const { email, error, texts, htmls, files, inline } = await readParts(raw);
  const [text, html] = [texts.join("\n"), htmls.join("\n")];
  const htmlContent = readHtml(html);
  const mailboxes = mailboxesOf(email, recipients);
  const addresses = (list: Mailbox[]) => list.map(({ address }) => address);
  const fields = email.headers.map(({ originalKey, value }) => (
    { name: originalKey, value, decoded: decodeWords(value) }
  ));
  const mail = {
    subject: email.subject ?? "",
    text,
    html,
    links: findLinks(htmlContent.targets, text),
    attachments: files,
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
    parseError: error,
  };
  return { mail, fields, inline, htmlContent };
}
