import type { AnnounceEvent } from "./store.ts";

/** Where a request came from. */
export interface Origin {
  /** What carried it. */
  protocol: "http" | "udp" | "websocket";
  /** The peer's IP address. */
  ip: string;
  /** The URL's path and query, still encoded. Over UDP, `""` without BEP 41. */
  path: string;
}

/** A peer's report on itself. */
export interface Announce extends Origin {
  /** The torrent, as 40 lower-case hex digits. */
  infoHash: string;
  /** The 20 bytes that the peer calls itself. Keep a copy: they share a buffer. */
  peerId: Uint8Array;
  /** Where it listens, or 0 if nowhere. Over WebSocket, a number for the peer. */
  port: number;
  /** Why it announces. */
  event?: AnnounceEvent;
  /** Bytes that it lacks: 0 for a seeder, `Infinity` if it can't tell. */
  left: number;
  /** Bytes that it has sent. */
  uploaded: number;
  /** Bytes that it has received. */
  downloaded: number;
  /** How many peers it wants, if it says. */
  numwant?: number;
  /** With `completed`: what it sends from each of its addresses, and no other peer sees (BEP 7). */
  key?: string;
  /** Whether it wants their ids too. */
  withIds?: boolean;
}

/** A request for the counts of some swarms. */
export interface Scrape extends Origin {
  /** The torrents, as 40 lower-case hex digits each. */
  infoHashes: string[];
}

/** Nothing or `true` accepts a request. `false`, or a reason, refuses it. */
export type Admission = string | boolean | undefined | void;
