// What memory holds of each message, and the text that a search looks through.

import { isAscii, latin1, toBytes } from "../_internal/base/bytes.ts";
import {
  htmlToText,
  type Mailbox,
  type Mailboxes,
  type Parsed,
} from "../_internal/mail/parse.ts";
import type { Stored } from "./_storage.ts";

/** As many characters as Mailpit's snippets have at most. */
const SNIPPET_LENGTH = 250;

/** Soft hyphens, joiners and the like, with which newsletters pad a preview. */
const INVISIBLE = /\p{Default_Ignorable_Code_Point}/gu;

/** What is known of the envelope, which for another program's file is little. */
export interface KnownEnvelope {
  mailFrom: string | undefined;
  rcptTos: string[];
  user?: string;
}

export interface Summary extends Stored, Mailboxes {
  size: number;
  envelope: KnownEnvelope;
  messageId: string;
  subject: string;
  snippet: string;
  attachmentCount: number;
  inlineCount: number;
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

/** One character for each byte of UTF-8, which is read from disk undecoded. */
export function toByteString(text: string): string {
  return latin1(toBytes(text));
}

export function formatMailboxes(mailboxes: Mailbox[]): string {
  return mailboxes.map(({ name, address }) => `${name} <${address}>`).join(
    ", ",
  );
}

export async function summarize(
  { mail, inline }: Parsed,
  stored: Stored & { size: number },
  envelope: KnownEnvelope,
): Promise<{ summary: Summary; searchText: string }> {
  // Without its anchors, so that no URL is put in the middle of a sentence.
  const htmlText = mail.html &&
    await htmlToText(mail.html.replace(/<a\s[^<>]*>/gi, ""));
  const snippet = (htmlText || mail.text).replace(INVISIBLE, "")
    .replace(/\s+/g, " ").trim().slice(0, SNIPPET_LENGTH)
    .replace(/\p{Surrogate}$/u, "");
  const { from, to, cc, bcc, replyTo } = mail.mailboxes;
  const { mailFrom, rcptTos, user } = envelope;
  // A clone, because a slice of a string keeps the whole string alive.
  const summary = structuredClone({
    ...stored,
    ...mail.mailboxes,
    from: from.name || from.address
      ? from
      : { ...from, address: mailFrom ?? "" },
    envelope: { mailFrom, rcptTos, user },
    messageId: mail.headers["message-id"]?.replace(/^<|>$/g, "") ?? "",
    subject: mail.subject,
    snippet,
    attachmentCount: mail.attachments.length - inline.length,
    inlineCount: inline.length,
  });
  const pieces = [
    mail.subject,
    formatMailboxes([from, ...to, ...cc, ...bcc, ...replyTo]),
    mailFrom ?? "",
    htmlText,
    mail.text,
    mail.links.join(" "),
    mail.attachments.map(({ filename }) => filename).join(" "),
  ].map((piece) => fold(piece).trim());
  return { summary, searchText: toByteString([...new Set(pieces)].join("\n")) };
}
