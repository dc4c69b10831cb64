// The query of an HTTP announce or scrape (BEP 3, 23 and 48). No I/O.

import { scratch } from "../_internal/base/bytes.ts";
import { TrackerError } from "./error.ts";
import type { RequestHeaders } from "./http_connection.ts";
import type { Announce, Origin, Scrape } from "./request.ts";
import type { AnnounceEvent } from "./store.ts";

/** Names, each followed by its value. The values are still encoded. */
export type Query = string[];

const ID_SIZE = 20;

/** Whether a parameter is a hash or an id that still lacks some of its bytes. */
function isShortId(parameter: string): boolean {
  const value = /^(?:info_hash|peer_id)=(.*)/s.exec(parameter)?.[1];
  return value !== undefined &&
    value.replace(/%[\da-f]{2}/gi, "%").length < ID_SIZE;
}

/** A semicolon separates parameters, unless it is one of the bytes of an id. */
function splitAtSemicolons(text: string): string[] {
  const parameters: string[] = [];
  for (const piece of text.split(";")) {
    const continues = isShortId(parameters.at(-1) ?? "");
    parameters.push(continues ? `${parameters.pop()};${piece}` : piece);
  }
  return parameters;
}

export function parseQuery(target: string): Query {
  const query: Query = [];
  const mark = target.indexOf("?");
  if (mark < 0) return query;
  let parameters = target.slice(mark + 1).split("&");
  if (target.includes(";")) parameters = parameters.flatMap(splitAtSemicolons);
  for (const part of parameters) {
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
  const id = scratch(ID_SIZE);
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
  if (size === ID_SIZE) return id;
  throw new TrackerError(`Invalid ${name}: expected ${ID_SIZE} bytes`);
}

export function valueOf(query: Query, name: string): string | undefined {
  for (let i = 0; i < query.length; i += 2) {
    if (query[i] === name) return query[i + 1];
  }
}

/** An empty or negative number is how clients say that they have none. */
function countOf(query: Query, name: string): number | undefined {
  const text = valueOf(query, name) ?? "";
  if (/^\d{1,20}$/.test(text)) return Number(text);
  if (/^(-\d+)?$/.test(text)) return undefined;
  throw new TrackerError(`Invalid ${name}: expected a whole number`);
}

/** A number of bytes. One that makes no sense is unknown, which does no harm. */
function amountOf(query: Query, name: string): number | undefined {
  const amount = Number(valueOf(query, name) || NaN);
  return amount >= 0 && amount < Infinity ? Math.ceil(amount) : undefined;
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
  if (query.indexOf("info_hash") !== query.lastIndexOf("info_hash")) {
    const all = scrapeOf(query, { protocol: "http", ip, path }).infoHashes;
    if (all.some((one) => one !== infoHash)) {
      throw new TrackerError("Invalid info_hash: an announce has one");
    }
  }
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
    left: amountOf(query, "left") ?? Infinity,
    uploaded: amountOf(query, "uploaded") ?? 0,
    downloaded: amountOf(query, "downloaded") ?? 0,
    numwant: countOf(query, "numwant"),
    key: valueOf(query, "key"),
    withIds: !isCompact(query) && (valueOf(query, "no_peer_id") ?? "0") === "0",
  };
}

/** Whom a proxy says that it speaks for. Some are set up to send only X-Real-IP. */
export function forwardedFor(
  headers: RequestHeaders,
): string | null | undefined {
  return headers.get("x-forwarded-for") ?? headers.get("x-real-ip");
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
