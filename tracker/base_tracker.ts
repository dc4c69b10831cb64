import type { NetAddress } from "../_internal/base/address.ts";
import { printError } from "../_internal/base/errors.ts";
import { OptionTable } from "../_internal/base/options.ts";
import { Rules } from "./_rules.ts";
import type { TrackerError } from "./error.ts";
import { MemoryStore } from "./memory_store.ts";
import { type BaseTrackerOptions, RULE_OPTIONS } from "./options.ts";
import type { Admission, Announce, Scrape } from "./request.ts";
import type { Counts, PeerStore, Sample, TrackerStats } from "./store.ts";

/** A tracker's workings, for the other files of this module. */
export let rulesOf: (tracker: BaseTracker) => Rules;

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

  readonly #rules: Rules;

  static {
    rulesOf = (tracker) => tracker.#rules;
    RULE_OPTIONS.attachTo(this);
  }

  /** Makes a tracker. It opens no socket and starts no timer. */
  constructor(options: BaseTrackerOptions = {}) {
    OptionTable.checkFor(new.target, options);
    this.#rules = new Rules(this, options);
    const { interval, intervalJitter } = this.#rules.settings;
    this.interval = interval;
    this.intervalJitter = intervalJitter;
    this.peerTimeout = Math.ceil(options.peerTimeout ?? interval * 2);
    this.store = options.store ?? new MemoryStore();
    this.setAllowed(options.allow);
  }

  /** Replaces the `allow` option. */
  setAllowed(torrents: Iterable<string> | undefined): void {
    this.#rules.setList("allow", torrents);
  }

  /** Decides on an announce, as a private tracker does by the path's passkey. */
  verifyAnnounce(_announce: Announce): Admission | Promise<Admission> {}

  /** Decides on a scrape. Over UDP it has no path, and a full scrape has no hashes. */
  verifyScrape(_scrape: Scrape): Admission | Promise<Admission> {}

  /** Records a peer, and picks others for it. A refusal is a `TrackerError`. */
  announce(announce: Announce): Sample | Promise<Sample> {
    return this.#rules.announce(announce);
  }

  /** The counts of each torrent, in order: zeros for one that is not served. */
  scrape(scrape: Scrape): Promise<Counts[]> {
    return this.#rules.scrape(scrape);
  }

  /** The totals. A torrent with both WebSocket and other peers counts twice. */
  stats(): Promise<TrackerStats> {
    return this.#rules.stats();
  }

  /** Removes a WebSocket peer whose socket has closed. No hook is asked. */
  dropBrowser(announce: Announce): void {
    this.#rules.dropBrowser(announce);
  }

  /**
   * The address of the peer behind a request from `ip`. `forwardedFor` is read
   * from its end, for as long as `trustedProxies` wrote it. The peer's own `claim`
   * counts only if the peer is in `trustIpFrom`, and it is an address to dial.
   */
  peerIp(ip: string, forwardedFor?: string | null, claim?: string): string {
    return this.#rules.peerIp(ip, forwardedFor, claim);
  }

  /** Whole milliseconds since 1970, by the `now` option. */
  currentTime(): number {
    return this.#rules.now();
  }

  /**
   * Counts a request that failed, and gives what to tell its sender. Any error
   * but a `TrackerError` goes to `handleError`, and its text is kept private.
   */
  refusalFor(error: unknown, clientAddress: NetAddress): TrackerError {
    return this.#rules.refusalFor(error, clientAddress);
  }

  /** Receives what a hook or the store threw, and prints it. */
  handleError(
    error: unknown,
    clientAddress?: NetAddress,
  ): void | Promise<void> {
    printError(error, clientAddress);
  }
}

/** Replaces a tracker's `deny` option. It takes effect at once, on every protocol. */
export function setDenied(
  tracker: BaseTracker,
  torrents: Iterable<string> | undefined,
): void {
  rulesOf(tracker).setList("deny", torrents);
}
