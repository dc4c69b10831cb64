// The JSON of Mailpit's API, version 1. No I/O.

import { createHash } from "node:crypto";
import { formatAddress, resolveAddress } from "../_internal/base/address.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { VERSION } from "../_internal/base/version.ts";
import {
  groupFields,
  type Mailbox,
  type Parsed,
} from "../_internal/mail/parse.ts";
import type { Attachment } from "../_internal/mail/parts.ts";
import type { Catalog } from "./_catalog.ts";
import type { InboxOptions } from "./_options.ts";
import type { ListJson, PageJson, SummaryJson } from "./_page_dom.js";
import type { MailStore } from "./_store.ts";
import { type Stored, type Summary, tagsOf } from "./_summary.ts";

/** A message that has been read and parsed. */
export type Opened = Parsed & { summary: Summary };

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

function commonJson(summary: Summary, catalog: Catalog) {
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
    Tags: catalog.spell(tagsOf(summary)),
    Size: summary.size,
  };
}

export function summaryJson(summary: Summary, catalog: Catalog): SummaryJson {
  return {
    ...commonJson(summary, catalog),
    Read: summary.isRead,
    Created: new Date(summary.receivedAt).toISOString(),
    Attachments: summary.attachmentCount,
    Snippet: summary.snippet,
  };
}

export function countUnread(messages: readonly Stored[]): number {
  return messages.reduce((count, { isRead }) => count + Number(!isRead), 0);
}

/** Each tag, in order. */
export function tagNames(catalog: Catalog): string[] {
  return catalog.spell([...catalog.tagUses.keys()].sort());
}

/** `page` is the piece of `found` that begins at `start`. */
export function listJson(
  catalog: Catalog,
  found: readonly Stored[],
  { start, page }: { start: number; page: Summary[] },
): ListJson {
  return {
    total: catalog.size,
    unread: countUnread(catalog.all),
    count: page.length,
    messages_count: found.length,
    messages_unread: countUnread(found),
    start,
    tags: tagNames(catalog),
    messages: page.map((summary) => summaryJson(summary, catalog)),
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
export function textOf({ mail, htmlContent }: Parsed): string {
  return mail.text || htmlContent.text;
}

/** RFC 2369: each link is in angle brackets, and commas and comments lie between. */
function unsubscribeJson({ mail: { allHeaders } }: Parsed): object {
  const [Header = ""] = allHeaders["list-unsubscribe"] ?? [];
  const [HeaderPost = ""] = allHeaders["list-unsubscribe-post"] ?? [];
  const link = /<((?:https?:\/\/|mailto:)[^<>\s]+)>/gi;
  const rest = Header.replace(link, "").replace(/\([^()]*\)|,/g, "").trim();
  return {
    Header,
    Links: [...Header.matchAll(link)].map(([, url]) => url),
    Errors: rest && `${excerpt(rest)} is not an http(s): or mailto: link in <>`,
    HeaderPost,
  };
}

export function messageJson(parsed: Opened, catalog: Catalog): object {
  const { summary } = parsed;
  const { headers, html } = parsed.mail;
  const parts = partsOf(parsed);
  return {
    ...commonJson(summary, catalog),
    ReturnPath: summary.envelope.mailFrom ?? summary.from.address,
    Date: new Date(Date.parse(headers.date ?? "") || summary.receivedAt),
    ListUnsubscribe: unsubscribeJson(parsed),
    Text: textOf(parsed),
    HTML: html,
    Inline: parts.filter(({ isInline }) => isInline).map(partJson),
    Attachments: parts.filter(({ isInline }) => !isInline).map(partJson),
  };
}

/**
 * The names are spelled as Go spells them, such as `Message-Id`. Mailpit writes
 * two fields from the envelope into the message, and tests look for them here.
 */
export function headersJson({ fields, summary }: Opened): object {
  const spell = (name: string) =>
    name.toLowerCase().replace(/(?<=^|-)[a-z]/g, (it) => it.toUpperCase());
  const { mailFrom } = summary.envelope;
  const bcc = summary.bcc.map(({ address }) => address).join(", ");
  return {
    ...bcc && { Bcc: [bcc] },
    ...mailFrom && { "Return-Path": [`<${mailFrom}>`] },
    ...groupFields(fields, spell, "value"),
  };
}

export function infoJson(
  { catalog, storage, totals, startedAt }: MailStore,
): object {
  const uses = [...catalog.tagUses.values()];
  return {
    Version: VERSION,
    LatestVersion: VERSION,
    Database: storage.location,
    DatabaseSize: catalog.bytes,
    Messages: catalog.size,
    Unread: countUnread(catalog.all),
    Tags: Object.fromEntries(uses.map((it) => [it[0], it.length])),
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

export function webuiJson({ release, enableChaos }: InboxOptions): object {
  const allowed = release?.allowedRecipients?.source ?? "";
  return {
    Label: "",
    MessageRelay: {
      Enabled: !!release,
      SMTPServer: release
        ? formatAddress(resolveAddress(release.remoteAddress))
        : "",
      ReturnPath: "",
      AllowedRecipients: allowed,
      BlockedRecipients: "",
      OverrideFrom: "",
      PreserveMessageIDs: false,
      RecipientAllowlist: allowed,
    },
    SpamAssassin: false,
    ChaosEnabled: !!enableChaos,
    DuplicatesIgnored: false,
    HideDeleteAllButton: false,
  };
}

/** A message for the page, which shows more than Mailpit's API has. */
export function pageJson(parsed: Opened, catalog: Catalog): PageJson {
  const { summary, mail, fields } = parsed;
  return {
    ...summaryJson(summary, catalog),
    text: mail.text,
    hasHtml: mail.html !== "",
    links: mail.links,
    fields: fields.map(({ name, decoded }) => [name, decoded]),
    envelope: summary.envelope,
    parseError: mail.parseError,
    parts: partsOf(parsed).map(({ content, ...part }) => (
      { ...part, size: content.length }
    )),
  };
}
