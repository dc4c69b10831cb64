/** How many are in a swarm. */
export interface Counts {
  /** Peers that have it all. */
  seeders: number;
  /** The other peers. */
  leechers: number;
  /** The leechers that have stopped downloading (BEP 21). */
  paused: number;
  /** How often a peer has said `completed`. */
  downloads: number;
}

/** The counts of all swarms together. */
export interface Totals extends Counts {
  /** How many swarms there are. */
  torrents: number;
}

/** A swarm's counts, and some of its peers. The bytes may share a buffer. */
export interface Sample extends Counts {
  /** IPv4 peers, 6 bytes each (BEP 23). */
  peers: Uint8Array;
  /** IPv6 peers, 18 bytes each (BEP 7). */
  peers6: Uint8Array;
  /** If asked for, 20 bytes for each of `peers`, then for each of `peers6`. */
  peerIds: Uint8Array;
}

/** Why a peer announces. A regular announce has none. */
export type AnnounceEvent = "started" | "completed" | "stopped" | "paused";

/**
 * An announce that has passed the rules. Times are milliseconds since 1970. Its
 * bytes are views of a larger buffer, so a store should copy those that it keeps.
 */
export interface PeerUpdate {
  /** The torrent, as 40 lower-case hex digits. */
  infoHash: string;
  /** What identifies the peer: its IP address and port, in 6 or 18 bytes. */
  address: Uint8Array;
  /** The 20 bytes that it calls itself. */
  peerId: Uint8Array;
  /** With `completed`: a secret that the client's other addresses send too. */
  key?: string;
  /** Whether it has it all. */
  isSeeder: boolean;
  /** `stopped` removes it. `completed` is a download, once for each peer. */
  event: AnnounceEvent | undefined;
  /** How many other peers to pick. */
  numwant: number;
  /** Whether to pick from its own address family only. */
  sameFamily: boolean;
  /** Whether to fill in `peerIds`. */
  withIds: boolean;
  /** The present time. */
  now: number;
  /** When it goes, unless it announces again. */
  expires: number;
  /** Until when the swarm's downloads are kept, should it be empty. */
  keepUntil: number;
  /** No new torrent may make the store hold more than this many. */
  maxTorrents: number;
  /** No new peer may make the store hold more than this many. */
  maxPeers: number;
}

/**
 * Holds swarms. No result may include a peer whose time has run out, and no
 * sample a peer with the id of the one that asks.
 */
export interface PeerStore {
  /** Applies an update, or names the limit that it would break. */
  announce(
    update: PeerUpdate,
  ): Sample | Full | Promise<Sample | Full>;
  /** The counts of a swarm: zeros for one that is unknown. */
  scrape(infoHash: string, now: number): Counts | Promise<Counts>;
  /** Drops what has expired in all swarms, without holding up other work. */
  sweep(now: number): Promise<void>;
  /** The totals. They may include what has expired since the last sweep. */
  totals(): Totals | Promise<Totals>;
  /** Each swarm's info hash and counts, in any order, once or more. `fullScrape` needs it. */
  listSwarmCounts?(now: number): AsyncIterable<[string, Counts]>;
  /** Joins the trackers that share the store, which then share their browsers too. */
  openTrackerBus?(listener: TrackerBusListener): TrackerBus;
  /** Saves what is unsaved, and releases what the store holds open. */
  close(): void | Promise<void>;
}

/** The limit that keeps a store from taking a peer. */
export type Full = "maxTorrents" | "maxPeers";

/** The store's totals, and what this process has served since it started. */
export interface TrackerStats extends Totals {
  /** Seeders and leechers. */
  peers: number;
  /** Announces that were answered. */
  announces: number;
  /** Scrapes that were answered. */
  scrapes: number;
  /** Requests that were refused. */
  failures: number;
}

/** Carries text between the trackers that share a store. */
export interface TrackerBus {
  /** Sends to one tracker, or to all others, in order. It never rejects. */
  send(text: string, tracker?: string): Promise<void>;
}

/** One tracker's end of a `TrackerBus`. The others are known by an id each. */
export interface TrackerBusListener {
  /** Another tracker has sent something. */
  heard(tracker: string, text: string): void;
  /** Another tracker is new or has missed something, and needs to be told all. */
  met(tracker: string): void;
  /** What another tracker has sent no longer holds: it has gone, or will tell all again. */
  lost(tracker: string): void;
}
