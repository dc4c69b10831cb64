// What is counted against a limit, and what is said when one is reached.

import { report } from "../_internal/base/errors.ts";
import type { Connection } from "../_internal/socket/connection.ts";
import { networkOf } from "./_ip.ts";
import { TrackerError } from "./error.ts";

const LOG_PAUSE = 60_000;

const LIMITS = [
  "maxTorrents",
  "maxPeers",
  "maxPeersPerAddress",
  "maxScrape",
  "maxConnections",
  "maxConnectionsPerAddress",
  "maxmemory",
  "swarmsPerSocket",
  "messageSize",
  "offerBacklog",
] as const;

export type Limit = typeof LIMITS[number];

/** A refusal that is counted and logged. */
export class LimitReached extends TrackerError {
  readonly limit: Limit;

  constructor(limit: Limit, reason: string, retryIn?: number) {
    super(reason, { retryIn });
    this.limit = limit;
  }
}

export class LimitLog {
  readonly counts = new Map(LIMITS.map((limit) => [limit, 0]));
  readonly #loggedAt = new Map<Limit, number>();
  readonly #log: (message: string) => void;
  readonly #now: () => number;

  constructor(log: (message: string) => void, now: () => number) {
    this.#log = log;
    this.#now = now;
  }

  reached(limit: Limit, ip?: string): void {
    const count = this.counts.get(limit)! + 1;
    this.counts.set(limit, count);
    const last = this.#loggedAt.get(limit) ?? -Infinity;
    if (Math.abs(this.#now() - last) < LOG_PAUSE) return;
    this.#loggedAt.set(limit, this.#now());
    const by = ip ? ` by ${ip}` : "";
    report(() =>
      this.#log(`The limit ${limit} was reached${by} (${count} so far)`)
    );
  }
}

/** When each of an address's peers expires, soonest first. */
type Holdings = Map<string, number>;

/** The peers that each IPv4 address or IPv6 /64 has, whichever store holds them. */
export class PeerQuota {
  readonly #max: number;
  // An address that isn't heard from between two turnovers has no peer left, so it
  // is dropped with the older map, and no sweep is needed.
  #recent = new Map<string, Holdings>();
  #older = new Map<string, Holdings>();
  #turnover = 0;

  constructor(max: number) {
    this.#max = max;
  }

  /** Records a peer, unless it is new and its address has no room for it. */
  take(ip: string, peer: string, now: number, expires: number): boolean {
    if (now >= this.#turnover) {
      [this.#older, this.#recent] = [this.#recent, new Map()];
      this.#turnover = expires;
    }
    const held = this.#heldBy(ip) ?? new Map<string, number>();
    this.#recent.set(networkOf(ip), held);
    if (!held.delete(peer) && held.size >= this.#max) {
      const [[oldest, expiry]] = held;
      if (expiry > now) return false;
      held.delete(oldest);
    }
    held.set(peer, expires);
    return true;
  }

  release(ip: string, peer: string): void {
    this.#heldBy(ip)?.delete(peer);
  }

  #heldBy(ip: string): Holdings | undefined {
    const network = networkOf(ip);
    return this.#recent.get(network) ?? this.#older.get(network);
  }
}

/** The open connections of each IPv4 address or IPv6 /64. */
export class ConnectionQuota {
  readonly #max: number;
  readonly #limits: LimitLog;
  readonly #open = new Map<string, number>();

  constructor(max: number, limits: LimitLog) {
    this.#max = max;
    this.#limits = limits;
  }

  admit(connection: Connection, ip: string): boolean {
    const open = this.#open;
    const network = networkOf(ip);
    const count = open.get(network) ?? 0;
    if (count >= this.#max) {
      this.#limits.reached("maxConnectionsPerAddress", ip);
      return false;
    }
    open.set(network, count + 1);
    connection.whenClosed(() => {
      const rest = open.get(network)! - 1;
      if (rest > 0) open.set(network, rest);
      else open.delete(network);
    });
    return true;
  }
}
