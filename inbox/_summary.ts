// What memory holds of each message, and the text that a search looks through.

import { isAscii, latin1, toBytes } from "../_internal/base/bytes.ts";
import type { Mailbox, Mailboxes, Parsed } from "../_internal/mail/parse.ts";
import { tagsIn } from "./_tags.ts";

/** As many bytes as Mailpit's snippets have before their three dots. */
const SNIPPET_SIZE = 200;

/** Soft hyphens, joiners and the like, with which newsletters pad a preview. */
const INVISIBLE = /\p{Default_Ignorable_Code_Point}/gu;

/** What is known of the envelope, which for another program's file is little. */
export interface KnownEnvelope {
  mailFrom: string | undefined;
  rcptTos: string[];
  user?: string;
}

/** What a storage knows of a message without reading it. */
export interface Stored {
  id: string;
  /** Milliseconds since 1970. */
  receivedAt: number;
  /** When its file was written. With the size, it tells whether an index is stale. */
  modifiedAt: number;
  size: number;
  isRead: boolean;
  /** The tags that a user has put in place of its own. */
  editedTags?: string[];
}

/** What is read from a message. */
export interface Details extends Mailboxes {
  envelope: KnownEnvelope;
  messageId: string;
  subject: string;
  snippet: string;
  attachmentCount: number;
  inlineCount: number;
  tags: string[];
}

export type Summary = Stored & Details;
export type Digest = [details: Details, searchText: string];

export function tagsOf(message: Stored & Partial<Details>): string[] {
  return message.editedTags ?? message.tags ?? [];
}

/** One spelling for all that differs only in letter case, width or spacing. */
export function fold(text: string): string {
  const spaced = text.replace(/\s{2,}|[^\S ]/g, " ");
  if (isAscii(spaced)) return spaced.toLowerCase();
  // Upper case joins ß with ss, σ with ς and ı with i. Turkish İ keeps a dot.
  return spaced.replace(INVISIBLE, "").normalize("NFKC").toLowerCase()
    .toUpperCase().replaceAll("I\u0307", "I").toLowerCase()
    .replaceAll("ς", "σ").normalize();
}

/** As in Mailpit, a phrase is found across commas, brackets and the like. */
export function foldPhrase(text: string): string {
  // A search does this to every address, and most need no more.
  if (!/[^\w @.+|-]| {2}/.test(text)) return text.toLowerCase().trim();
  return fold(text.replace(/[<>",;()]/g, " ")).trim();
}

/** One character for each byte of UTF-8, which is read from disk undecoded. */
export function toByteString(text: string): string {
  return latin1(toBytes(text));
}

export function everyoneIn(
  { from, to, cc, bcc, replyTo }: Mailboxes,
): Mailbox[] {
  return [from, ...to, ...cc, ...bcc, ...replyTo];
}

/** The bar keeps a phrase from running on into the next address. */
export function formatMailboxes(mailboxes: Mailbox[]): string {
  return mailboxes.map(({ name, address }) => `${name} ${address}`).join("|");
}

function snippetOf(text: string): string {
  const line = text.replace(INVISIBLE, "").replace(/\s{2,}|[^\S ]/g, " ")
    .trim();
  const room = new Uint8Array(SNIPPET_SIZE);
  const { read } = new TextEncoder().encodeInto(line, room);
  return read < line.length ? `${line.slice(0, read)}...` : line;
}

export function summarize(
  parsed: Parsed,
  { mailFrom, rcptTos, user }: KnownEnvelope,
): Digest {
  const { mail, inline, htmlContent: { words } } = parsed;
  const { from } = mail.mailboxes;
  // A clone, because a slice of a string keeps the whole string alive.
  const details = structuredClone({
    ...mail.mailboxes,
    from: from.name || from.address
      ? from
      : { ...from, address: mailFrom ?? "" },
    envelope: { mailFrom, rcptTos, user },
    messageId: mail.headers["message-id"]?.replace(/^<|>$/g, "") ?? "",
    subject: mail.subject,
    snippet: snippetOf(words || mail.text),
    attachmentCount: mail.attachments.length - inline.length,
    // Another form of the body, such as a calendar, is no inline file.
    inlineCount: inline.filter((it) => it.filename ?? it.contentId).length,
    tags: tagsIn(parsed),
  });
  const [seen, plain] = [words, mail.text].map(foldPhrase);
  const pieces = [
    mail.subject,
    formatMailboxes(everyoneIn(mail.mailboxes)),
    mailFrom ?? "",
    mail.links.join(" "),
    mail.attachments.map(({ filename }) => filename).join(" "),
  ].map(foldPhrase);
  pieces.push(seen, seen.includes(plain) ? "" : plain);
  return [details, toByteString(pieces.join("\n"))];
}
