// The query of an HTTP announce or scrape (BEP 3, 23 and 48). No I/O.

import { scratch } from "../_internal/base/bytes.ts";
import { TrackerError } from "./error.ts";
import type { Announce, Origin, Scrape } from "./request.ts";
import type { AnnounceEvent } from "./store.ts";

/** Names, each followed by its value. The values are still encoded. */
export type Query = string[];

export function parseQuery(target: string): Query {
  const query: Query = [];
  const mark = target.indexOf("?");
  if (mark < 0) return query;
  for (const part of target.slice(mark + 1).replaceAll(";", "&").split("&")) {
    const equals = part.indexOf("=");
    if (equals > 0) query.push(part.slice(0, equals), part.slice(equals + 1));
  }
  return query;
}

function hexDigit(code: number): number {
  if (code >= 48 && code <= 57) return code - 48;
  return (code |= 32) >= 97 && code <= 102 ? code - 87 : NaN;
}

/** Any byte may come escaped or as itself, so a plus sign is no space. */
function decodeId(name: string, text: string | undefined): Uint8Array {
  if (text === undefined) throw new TrackerError(`Missing ${name}`);
  const id = scratch(20);
  let size = 0;
  for (let at = 0; at < text.length; at++) {
    let byte = text.charCodeAt(at);
    const escaped = byte === 37
      ? hexDigit(text.charCodeAt(at + 1)) * 16 +
        hexDigit(text.charCodeAt(at + 2))
      : NaN;
    if (escaped >= 0) {
      byte = escaped;
      at += 2;
    }
    id[size++] = byte;
  }
  if (size === 20) return id;
  throw new TrackerError(`Invalid ${name}: expected 20 bytes`);
}

export function valueOf(query: Query, name: string): string | undefined {
  for (let i = 0; i < query.length; i += 2) {
    if (query[i] === name) return query[i + 1];
  }
}

function countOf(query: Query, name: string): number | undefined {
  const text = valueOf(query, name);
  if (text === undefined || name === "numwant" && text === "-1") {
    return undefined;
  }
  if (/^\d{1,20}$/.test(text)) return Number(text);
  throw new TrackerError(`Invalid ${name}: expected a whole number`);
}

export function eventOf(text: unknown): AnnounceEvent | undefined {
  switch (text ?? "") {
    case "started":
    case "completed":
    case "stopped":
    case "paused":
      return text as AnnounceEvent;
    case "":
    case "empty":
    case "update":
      return undefined;
  }
  throw new TrackerError(
    "Invalid event: expected started, completed, stopped or paused",
  );
}

export function announceOf(query: Query, { ip, path }: Origin): Announce {
  const infoHash = decodeId("info_hash", valueOf(query, "info_hash")).toHex();
  const peerId = decodeId("peer_id", valueOf(query, "peer_id"));
  const port = countOf(query, "port");
  if (port === undefined) throw new TrackerError("Missing port");
  return {
    protocol: "http",
    ip,
    path,
    infoHash,
    peerId,
    port,
    event: eventOf(valueOf(query, "event")),
    left: countOf(query, "left") ?? Infinity,
    uploaded: countOf(query, "uploaded") ?? 0,
    downloaded: countOf(query, "downloaded") ?? 0,
    numwant: countOf(query, "numwant"),
    withIds: !isCompact(query) && (valueOf(query, "no_peer_id") ?? "0") === "0",
  };
}

export function isCompact(query: Query): boolean {
  return valueOf(query, "compact") !== "0";
}

export function scrapeOf(query: Query, origin: Origin): Scrape {
  const infoHashes = query
    .filter((_, i) => i % 2 === 1 && query[i - 1] === "info_hash")
    .map((text) => decodeId("info_hash", text).toHex());
  return { ...origin, infoHashes };
}
