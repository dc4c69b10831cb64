import type { NetAddress } from "../_internal/base/address.ts";
import { printError, report } from "../_internal/base/errors.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { ipMatcher } from "../_internal/base/ip_ranges.ts";
import { withDefaults } from "../_internal/socket/options.ts";
import { andThen } from "../_internal/base/turn.ts";
import { Completions, keyOf } from "./_completions.ts";
import { addCounts, noCounts } from "./_counts.ts";
import { hashesIn } from "./_info_hash.ts";
import { normalizeIp, packAddress } from "./_ip.ts";
import { withoutPortZero } from "./_sample.ts";
import { Swarms } from "./_swarms.ts";
import { TrackerError } from "./error.ts";
import { MemoryStore } from "./memory_store.ts";
import type { Announce, Scrape } from "./request.ts";
import type { Counts, PeerStore, Sample, Totals } from "./store.ts";

/** The settings of a tracker's rules. Durations are milliseconds. */
export interface BaseTrackerOptions {
  /** How often peers are told to announce. Default: 30 minutes. */
  interval?: number;
  /** How far each peer's interval may stray, either way. Default: 0. */
  intervalJitter?: number;
  /** The silence after which a peer is dropped. Default: two intervals. */
  peerTimeout?: number;
  /** How long an empty swarm's download count is kept. Default: 30 days. */
  torrentTimeout?: number;
  /** Holds the swarms. Whoever made it closes it. Default: a `MemoryStore`. */
  store?: PeerStore;
  /** The only torrents to serve, as hashes or magnet links. Default: all. */
  allow?: Iterable<string>;
  /** Torrents in the store. Default: 1,000,000. */
  maxTorrents?: number;
  /** Peers in the store. Default: 10,000,000. */
  maxPeers?: number;
  /** Peers in a reply. Default: 200. A peer that doesn't say gets 50. */
  maxNumwant?: number;
  /** Torrents in a scrape. Default: 200. */
  maxScrape?: number;
  /** Addresses or CIDR ranges whose X-Forwarded-For is believed. */
  trustedProxies?: readonly string[];
  /** Addresses or ranges whose `ip=` is believed. They can speak for any peer. */
  trustIpFrom?: readonly string[];
  /** The clock, in place of `Date.now`. */
  now?: () => number;
}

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

/** Nothing or `true` accepts a request. `false`, or a reason, refuses it. */
export type Admission = string | boolean | undefined | void;

const DAY = 86_400_000;
const DEFAULT_NUMWANT = 50;
const LONGEST_SWEEP_PAUSE = 30_000;

/** Unspecified, multicast and broadcast addresses, which no one can dial. */
const NO_HOST = /^(::$|ff..:|(0|22[4-9]|2[3-5]\d)\.)/;

const LIMITS = {
  interval: 1_800_000,
  torrentTimeout: 30 * DAY,
  maxTorrents: 1_000_000,
  maxPeers: 10_000_000,
  maxNumwant: 200,
  maxScrape: 200,
};

function parseIp(name: string, text: string): string {
  const ip = normalizeIp(text);
  if (ip) return ip;
  throw new TrackerError(`Invalid ${name}: expected an IP address`);
}

function admit(verdict: Admission): void {
  if (typeof verdict === "string") throw new TrackerError(verdict);
  if (verdict === false || verdict === null) {
    throw new TrackerError("The request is not allowed");
  }
}

/** A browser can't be dialled, so its number takes the place of its address. */
function addressOf({ protocol, ip, port }: Announce): Uint8Array {
  if (protocol === "websocket") {
    return Uint8Array.fromHex(port.toString(16).padStart(12, "0"));
  }
  if (port >= 0 && port <= 65535) return packAddress(ip, port);
  throw new TrackerError("Invalid port: expected a number from 0 to 65535");
}

/** A tracker's rules, whatever carries the requests. `Tracker` extends it. */
export class BaseTracker {
  /** Milliseconds between a peer's announces. */
  readonly interval: number;
  /** Milliseconds by which the interval that a peer is told may differ. */
  readonly intervalJitter: number;
  /** Milliseconds of silence after which a peer is dropped. */
  readonly peerTimeout: number;
  /** Holds the peers that came over HTTP and UDP. */
  readonly store: PeerStore;

  readonly #limits: typeof LIMITS;
  readonly #clock: () => number;
  readonly #isProxy: (ip: string) => boolean;
  readonly #mayClaim: (ip: string) => boolean;
  /** WebSocket peers are of use only to the process that holds their socket. */
  readonly #browsers = new Swarms();
  readonly #completions = new Completions();
  #allowed: Set<string> | undefined;
  #announces = 0;
  #scrapes = 0;
  #failures = 0;
  #sweep: Promise<void> | undefined;
  #sweptAt = -Infinity;

  /** Makes a tracker. It opens no socket and starts no timer. */
  constructor(options: BaseTrackerOptions = {}) {
    this.#limits = withDefaults(LIMITS, options);
    this.interval = this.#limits.interval;
    this.intervalJitter = options.intervalJitter ?? 0;
    if (
      !(this.intervalJitter >= 0 && this.intervalJitter <= this.interval / 2)
    ) {
      throw new RangeError(
        `Invalid intervalJitter ${this.intervalJitter}: expected 0 to half the interval`,
      );
    }
    this.peerTimeout = Math.ceil(options.peerTimeout ?? this.interval * 2);
    if (!(this.peerTimeout >= 1 && this.peerTimeout <= 20 * DAY)) {
      throw new RangeError(
        `Invalid peerTimeout ${this.peerTimeout}: expected 1 ms to 20 days`,
      );
    }
    this.store = options.store ?? new MemoryStore();
    this.setAllowed(options.allow);
    this.#clock = options.now ?? Date.now;
    this.#isProxy = ipMatcher("trustedProxies", options.trustedProxies);
    this.#mayClaim = ipMatcher("trustIpFrom", options.trustIpFrom);
  }

  /** Replaces the `allow` option. */
  setAllowed(torrents: Iterable<string> | undefined): void {
    this.#allowed = torrents && new Set([...torrents].flatMap((text) => {
      const hashes = hashesIn(text);
      if (hashes.length > 0) return hashes;
      throw new TypeError(`${excerpt(text)} is no info hash or magnet link`);
    }));
  }

  /** Decides on an announce, as a private tracker does by the path's passkey. */
  verifyAnnounce(_announce: Announce): Admission | Promise<Admission> {}

  /** Decides on a scrape. Over UDP, a scrape has no path. */
  verifyScrape(_scrape: Scrape): Admission | Promise<Admission> {}

  /** Records a peer, and picks others for it. A refusal is a `TrackerError`. */
  announce(announce: Announce): Sample | Promise<Sample> {
    const address = addressOf(announce);
    if (this.#allowed?.has(announce.infoHash) === false) {
      // Not "never", which a client would still obey after the list has changed.
      throw new TrackerError("This tracker does not serve that info_hash", {
        retryIn: this.interval,
      });
    }
    return andThen(this.verifyAnnounce(announce), (verdict) => {
      admit(verdict);
      return this.#record(announce, address);
    });
  }

  /** The counts of each torrent, in order: zeros for one that is not served. */
  async scrape(scrape: Scrape): Promise<Counts[]> {
    const { infoHashes } = scrape;
    const { maxScrape } = this.#limits;
    if (infoHashes.length === 0) throw new TrackerError("Missing info_hash");
    if (infoHashes.length > maxScrape) {
      throw new TrackerError(`Over ${maxScrape} of info_hash (maxScrape)`);
    }
    admit(await this.verifyScrape(scrape));
    const now = this.currentTime();
    const counts = await Promise.all(infoHashes.map(async (infoHash) => {
      if (this.#allowed?.has(infoHash) === false) return noCounts();
      const stored = await (scrape.protocol === "websocket"
        ? this.#storedCountsIfUp(infoHash, now)
        : this.store.scrape(infoHash, now));
      return addCounts(this.#browsers.scrape(infoHash, now), stored);
    }));
    this.#scrapes++;
    return counts;
  }

  /** The totals. A torrent with both WebSocket and other peers counts twice. */
  async stats(): Promise<TrackerStats> {
    await this.#sweepEvery(Math.min(1000, this.peerTimeout / 10));
    const stored = await this.store.totals();
    const totals = addCounts({ ...this.#browsers.totals }, stored);
    return {
      ...totals,
      torrents: totals.torrents + stored.torrents,
      peers: totals.seeders + totals.leechers,
      announces: this.#announces,
      scrapes: this.#scrapes,
      failures: this.#failures,
    };
  }

  /** Removes a WebSocket peer whose socket has closed. No hook is asked. */
  dropBrowser(announce: Announce): void {
    const { infoHash } = announce;
    this.#browsers.leave(infoHash, addressOf(announce), this.currentTime());
  }

  /**
   * The address of the peer behind a request from `ip`. `forwardedFor` is read
   * from its end, for as long as `trustedProxies` wrote it. The peer's own `claim`
   * counts only if the peer is in `trustIpFrom`.
   */
  peerIp(ip: string, forwardedFor?: string | null, claim?: string): string {
    const hops = this.#isProxy(ip) ? forwardedFor?.split(",") : undefined;
    while (hops?.length && this.#isProxy(ip)) {
      const hop = hops.pop()!.trim();
      if (hop) ip = parseIp("X-Forwarded-For", hop);
    }
    const claimed = claim && this.#mayClaim(ip) && normalizeIp(claim);
    return claimed && !NO_HOST.test(claimed) ? claimed : ip;
  }

  /** Whole milliseconds since 1970, by the `now` option. */
  currentTime(): number {
    return Math.floor(this.#clock());
  }

  /**
   * Counts a request that failed, and gives what to tell its sender. Any error
   * but a `TrackerError` goes to `handleError`, and its text is kept private.
   */
  refusalFor(error: unknown, clientAddress: NetAddress): TrackerError {
    this.#failures++;
    this.#report(error, clientAddress);
    return error instanceof TrackerError ? error : TrackerError.unavailable();
  }

  /** Receives what a hook or the store threw, and prints it. */
  handleError(
    error: unknown,
    clientAddress?: NetAddress,
  ): void | Promise<void> {
    printError(error, clientAddress);
  }

  #record(announce: Announce, address: Uint8Array): Sample | Promise<Sample> {
    const { infoHash, protocol, numwant = DEFAULT_NUMWANT } = announce;
    const event = this.#completions.eventOf(announce);
    const { maxTorrents, maxPeers, maxNumwant, torrentTimeout } = this.#limits;
    const isBrowser = protocol === "websocket";
    const now = this.currentTime();
    this.#sweepEvery(Math.min(LONGEST_SWEEP_PAUSE, this.peerTimeout / 4), now);
    const result = (isBrowser ? this.#browsers : this.store).announce({
      infoHash,
      address,
      peerId: announce.peerId,
      key: event === "completed" ? keyOf(announce) : undefined,
      isSeeder: announce.left === 0,
      event,
      numwant: event === "stopped"
        ? 0
        : Math.floor(Math.min(numwant, maxNumwant)),
      sameFamily: protocol === "udp",
      withIds: announce.withIds ?? false,
      now,
      expires: now + this.peerTimeout,
      keepUntil: Math.ceil(
        now + Math.min(torrentTimeout || Infinity, 36_500 * DAY),
      ),
      maxTorrents,
      maxPeers,
    });
    return andThen(result, (sample) => {
      if (typeof sample === "string") {
        throw new TrackerError(
          `The tracker is full (${sample} is ${this.#limits[sample]})`,
          { retryIn: this.interval },
        );
      }
      this.#announces++;
      if (isBrowser) {
        return this.#storedCountsIfUp(infoHash, now).then((counts) =>
          addCounts(sample, counts)
        );
      }
      return addCounts(
        withoutPortZero(sample),
        this.#browsers.scrape(infoHash, now),
      );
    });
  }

  /** Browsers aren't in the store, so its failure only makes their counts short. */
  async #storedCountsIfUp(infoHash: string, now: number): Promise<Counts> {
    try {
      return await this.store.scrape(infoHash, now);
    } catch (error) {
      this.#report(error);
      return noCounts();
    }
  }

  /** A `TrackerError` is a refusal, whose cause its thrower has dealt with. */
  #report(error: unknown, clientAddress?: NetAddress): void {
    if (error instanceof TrackerError) return;
    report(() => this.handleError(error, clientAddress));
  }

  /** Requests drive the sweeps, so a tracker that is let go leaves no timer. */
  #sweepEvery(
    pause: number,
    now = this.currentTime(),
  ): Promise<void> | undefined {
    if (this.#sweep || Math.abs(now - this.#sweptAt) < pause) {
      return this.#sweep;
    }
    this.#sweptAt = now;
    return this.#sweep = this.#browsers.sweep(now)
      .then(() => this.store.sweep(now))
      .catch((error) => this.#report(error))
      .finally(() => this.#sweep = undefined);
  }
}
