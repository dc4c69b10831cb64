// The JSON of Mailpit's API, version 1. No I/O.

import { createHash } from "node:crypto";
import { VERSION } from "../_internal/base/version.ts";
import {
  type Attachment,
  groupFields,
  htmlToText,
  type Mailbox,
  type Parsed,
} from "../_internal/mail/parse.ts";
import type { MailStore } from "./_store.ts";
import type { Summary } from "./_summary.ts";

/** A file of a message, with the id that its URL has. */
export interface Part extends Attachment {
  id: string;
  isInline: boolean;
}

/**
 * Mailpit numbers a part by its place in the MIME tree. In the usual mail the
 * body is 1 and the attachments follow, so ours count from 2, attachments first.
 */
export function partsOf({ mail, inline }: Parsed): Part[] {
  const isInline = new Set(inline);
  return [...mail.attachments.filter((file) => !isInline.has(file)), ...inline]
    .map((file, i) => ({
      ...file,
      id: String(i + 2),
      isInline: isInline.has(file),
      contentId: file.contentId?.replace(/^<|>$/g, ""),
    }));
}

const addressJson = ({ name, address }: Mailbox) => (
  { Name: name, Address: address }
);

function commonJson(summary: Summary) {
  return {
    ID: summary.id,
    MessageID: summary.messageId,
    From: addressJson(summary.from),
    To: summary.to.map(addressJson),
    Cc: summary.cc.map(addressJson),
    Bcc: summary.bcc.map(addressJson),
    ReplyTo: summary.replyTo.map(addressJson),
    Subject: summary.subject,
    Username: summary.envelope.user ?? "",
    Tags: [],
    Size: summary.size,
  };
}

export function summaryJson(summary: Summary): object {
  return {
    ...commonJson(summary),
    Read: summary.isRead,
    Created: new Date(summary.receivedAt),
    Attachments: summary.attachmentCount,
    Snippet: summary.snippet,
  };
}

function countUnread(messages: readonly Summary[]): number {
  return messages.reduce((count, { isRead }) => count + Number(!isRead), 0);
}

/** One page of `found`. A `limit` of 0 is no limit. */
export function listJson(
  all: readonly Summary[],
  found: readonly Summary[],
  { start, limit }: { start: number; limit: number },
): object {
  const page = found.slice(start, start + (limit || Infinity));
  return {
    total: all.length,
    unread: countUnread(all),
    count: page.length,
    messages_count: found.length,
    messages_unread: countUnread(found),
    start,
    tags: [],
    messages: page.map(summaryJson),
  };
}

function partJson(part: Part): object {
  const hash = (name: string) =>
    createHash(name).update(part.content).digest("hex");
  return {
    PartID: part.id,
    FileName: part.filename ?? part.contentId ?? "",
    ContentType: part.mimeType,
    ContentID: part.contentId ?? "",
    Size: part.content.length,
    Checksums: { MD5: hash("md5"), SHA1: hash("sha1"), SHA256: hash("sha256") },
  };
}

/** As in Mailpit, a message that has only HTML gets a text made from that. */
export async function textOf({ mail }: Parsed): Promise<string> {
  return mail.text || mail.html && await htmlToText(mail.html);
}

export async function messageJson(
  summary: Summary,
  parsed: Parsed,
): Promise<object> {
  const { headers, html } = parsed.mail;
  const parts = partsOf(parsed);
  const unsubscribe = headers["list-unsubscribe"] ?? "";
  return {
    ...commonJson(summary),
    ReturnPath: summary.envelope.mailFrom ?? summary.from.address,
    Date: new Date(Date.parse(headers.date ?? "") || summary.receivedAt),
    ListUnsubscribe: {
      Header: unsubscribe,
      Links: unsubscribe.match(/(?<=<)(?:https?|mailto):[^<>]+(?=>)/gi) ?? [],
      Errors: "",
      HeaderPost: headers["list-unsubscribe-post"] ?? "",
    },
    Text: await textOf(parsed),
    HTML: html,
    Inline: parts.filter(({ isInline }) => isInline).map(partJson),
    Attachments: parts.filter(({ isInline }) => !isInline).map(partJson),
  };
}

/** The names are spelled as Go spells them, such as `Message-Id`. */
export function headersJson({ fields }: Parsed): object {
  const spell = (name: string) =>
    name.toLowerCase().replace(/(?<=^|-)[a-z]/g, (it) => it.toUpperCase());
  return groupFields(fields, spell, "value");
}

export function infoJson(
  { all, storage, totals, startedAt }: MailStore,
): object {
  return {
    Version: VERSION,
    LatestVersion: VERSION,
    Database: storage.location,
    DatabaseSize: totals.bytes,
    Messages: all.length,
    Unread: countUnread(all),
    Tags: {},
    RuntimeStats: {
      Uptime: Math.floor((Date.now() - startedAt) / 1000),
      Memory: Deno.memoryUsage().rss,
      MessagesDeleted: totals.deleted,
      SMTPAccepted: totals.accepted,
      SMTPAcceptedSize: totals.acceptedBytes,
      SMTPRejected: totals.refused,
      // Mailpit can drop duplicates. The inbox never does.
      SMTPIgnored: 0,
    },
  };
}
