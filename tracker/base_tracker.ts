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

/**
 * A tracker's rules and swarms, for a protocol of your own: call its `announce` and
 * `scrape`. `Tracker` extends it.
 *
 * @example
 * ```ts
 * import { BaseTracker } from "@batteries/net/tracker";
 * import assert from "node:assert/strict";
 *
 * const tracker = new BaseTracker({ interval: 600_000 });
 * assert.equal(tracker.peerTimeout, 1_200_000);
 * ```
 */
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

  /**
   * Replaces the `allow` option.
   *
   * @example
   * ```ts
   * import { Tracker, TrackerServer } from "@batteries/net/tracker";
   * import assert from "node:assert/strict";
   *
   * const tracker = new Tracker();
   * tracker.setAllowed([`magnet:?xt=urn:btih:${"ab".repeat(20)}`]);
   * await using server = new TrackerServer({ port: 0 }, tracker);
   * server.serveForever();
   * const id = "a".repeat(20);
   * const reply = await fetch(
   *   `http://127.0.0.1:${server.serverAddress.port}/announce` +
   *     `?info_hash=${id}&peer_id=${id}&port=6881&left=0`,
   * );
   * assert.match(await reply.text(), /does not serve/);
   * ```
   */
  setAllowed(torrents: Iterable<string> | undefined): void {
    this.#rules.setList("allow", torrents);
  }

  /**
   * Decides on an announce, as a private tracker does. Return a reason to refuse it.
   * A passkey may stand before `/announce`, after it, or in the query. Over UDP,
   * only clients that support BEP 41 send the path.
   *
   * @example
   * ```ts
   * import { type Announce, Tracker, TrackerServer } from "@batteries/net/tracker";
   * import assert from "node:assert/strict";
   *
   * class Private extends Tracker {
   *   override verifyAnnounce({ path }: Announce) {
   *     if (!path.startsWith("/s3cret/")) return "Unknown passkey";
   *   }
   * }
   * await using server = new TrackerServer({ port: 0 }, new Private());
   * server.serveForever();
   * const id = "a".repeat(20);
   * const reply = await fetch(
   *   `http://127.0.0.1:${server.serverAddress.port}/guess/announce` +
   *     `?info_hash=${id}&peer_id=${id}&port=6881&left=0`,
   * );
   * assert.match(await reply.text(), /Unknown passkey/);
   * ```
   */
  verifyAnnounce(_announce: Announce): Admission | Promise<Admission> {}

  /**
   * Decides on a scrape. Over UDP it has no path, and a full scrape has no hashes.
   *
   * @example
   * ```ts
   * import { type Scrape, Tracker, TrackerServer } from "@batteries/net/tracker";
   * import assert from "node:assert/strict";
   *
   * class Discreet extends Tracker {
   *   override verifyScrape({ ip }: Scrape) {
   *     return ip === "192.0.2.1" || "Only our indexer may scrape";
   *   }
   * }
   * await using server = new TrackerServer({ port: 0 }, new Discreet());
   * server.serveForever();
   * const id = "a".repeat(20);
   * const reply = await fetch(
   *   `http://127.0.0.1:${server.serverAddress.port}/scrape` +
   *     `?info_hash=${id}&peer_id=${id}&port=6881&left=0`,
   * );
   * assert.match(await reply.text(), /Only our indexer/);
   * ```
   */
  verifyScrape(_scrape: Scrape): Admission | Promise<Admission> {}

  /**
   * Records a peer, and picks others for it. A refusal is a `TrackerError`. A peer
   * on port 0 is counted, but left out of others' lists.
   *
   * @example
   * ```ts
   * import { BaseTracker } from "@batteries/net/tracker";
   * import assert from "node:assert/strict";
   *
   * const { seeders, peers } = await new BaseTracker().announce({
   *   protocol: "http",
   *   ip: "192.0.2.1",
   *   path: "/announce",
   *   infoHash: "ab".repeat(20),
   *   peerId: new Uint8Array(20),
   *   port: 6881,
   *   left: 0,
   *   uploaded: 0,
   *   downloaded: 0,
   * });
   * assert.deepEqual([seeders, peers.length], [1, 0]);
   * ```
   */
  announce(announce: Announce): Sample | Promise<Sample> {
    return this.#rules.announce(announce);
  }

  /**
   * The counts of each torrent, in order: zeros for one that is not served.
   *
   * @example
   * ```ts
   * import { BaseTracker } from "@batteries/net/tracker";
   * import assert from "node:assert/strict";
   *
   * const tracker = new BaseTracker();
   * const [counts] = await tracker.scrape({
   *   protocol: "http",
   *   ip: "192.0.2.1",
   *   path: "/scrape",
   *   infoHashes: ["ab".repeat(20)],
   * });
   * assert.equal(counts.seeders, 0);
   * ```
   */
  scrape(scrape: Scrape): Promise<Counts[]> {
    return this.#rules.scrape(scrape);
  }

  /**
   * The totals. A torrent with both WebSocket and other peers counts twice.
   *
   * @example
   * ```ts
   * import { BaseTracker } from "@batteries/net/tracker";
   * import assert from "node:assert/strict";
   *
   * const { torrents, peers } = await new BaseTracker().stats();
   * assert.deepEqual([torrents, peers], [0, 0]);
   * ```
   */
  stats(): Promise<TrackerStats> {
    return this.#rules.stats();
  }

  /**
   * Removes a WebSocket peer whose socket has closed. No hook is asked.
   *
   * @example
   * ```ts
   * import { type Announce, BaseTracker } from "@batteries/net/tracker";
   * import assert from "node:assert/strict";
   *
   * const tracker = new BaseTracker();
   * const announce: Announce = {
   *   protocol: "websocket",
   *   ip: "192.0.2.1",
   *   path: "/announce",
   *   infoHash: "ab".repeat(20),
   *   peerId: new Uint8Array(20),
   *   port: 6881,
   *   left: 0,
   *   uploaded: 0,
   *   downloaded: 0,
   * };
   * await tracker.announce(announce);
   * tracker.dropBrowser(announce);
   * assert.equal((await tracker.stats()).peers, 0);
   * ```
   */
  dropBrowser(announce: Announce): void {
    this.#rules.dropBrowser(announce);
  }

  /**
   * The address of the peer behind a request from `ip`. `forwardedFor` is read
   * from its end, for as long as `trustedProxies` wrote it. The peer's own `claim`
   * counts only if the peer is in `trustIpFrom`, and it is an address to dial.
   *
   * @example
   * ```ts
   * import { BaseTracker } from "@batteries/net/tracker";
   * import assert from "node:assert/strict";
   *
   * const tracker = new BaseTracker({ trustedProxies: ["10.0.0.0/8"] });
   * assert.equal(tracker.peerIp("10.0.0.1", "192.0.2.1"), "192.0.2.1");
   * ```
   */
  peerIp(ip: string, forwardedFor?: string | null, claim?: string): string {
    return this.#rules.peerIp(ip, forwardedFor, claim);
  }

  /**
   * Whole milliseconds since 1970, by the `now` option.
   *
   * @example
   * ```ts
   * import { BaseTracker } from "@batteries/net/tracker";
   * import assert from "node:assert/strict";
   *
   * assert.equal(new BaseTracker({ now: () => 1000.5 }).currentTime(), 1000);
   * ```
   */
  currentTime(): number {
    return this.#rules.now();
  }

  /**
   * Counts a request that failed, and gives what to tell its sender. Any error
   * but a `TrackerError` goes to `handleError`, and its text is kept private.
   *
   * @example
   * ```ts
   * import { BaseTracker, TrackerError } from "@batteries/net/tracker";
   * import assert from "node:assert/strict";
   *
   * const error = new TrackerError("Unknown passkey");
   * const peer = { hostname: "192.0.2.1", port: 40000 };
   * assert.equal(new BaseTracker().refusalFor(error, peer), error);
   * ```
   */
  refusalFor(error: unknown, clientAddress: NetAddress): TrackerError {
    return this.#rules.refusalFor(error, clientAddress);
  }

  /**
   * Receives what a hook or the store threw, and prints it.
   *
   * @example
   * ```ts
   * import { Tracker, TrackerServer } from "@batteries/net/tracker";
   * import assert from "node:assert/strict";
   *
   * const errors: unknown[] = [];
   * class Careful extends Tracker {
   *   override verifyAnnounce() {
   *     throw new Error("The database is down");
   *   }
   *   override handleError(error: unknown) {
   *     errors.push(error);
   *   }
   * }
   * await using server = new TrackerServer({ port: 0 }, new Careful());
   * server.serveForever();
   * const id = "a".repeat(20);
   * const reply = await fetch(
   *   `http://127.0.0.1:${server.serverAddress.port}/announce` +
   *     `?info_hash=${id}&peer_id=${id}&port=6881&left=0`,
   * );
   * assert.match(await reply.text(), /retry in a minute/);
   * assert.match(String(errors), /database/);
   * ```
   */
  handleError(
    error: unknown,
    clientAddress?: NetAddress,
  ): void | Promise<void> {
    printError(error, clientAddress);
  }
}

/**
 * Replaces a tracker's `deny` option. It takes effect at once, on every protocol.
 *
 * @example
 * ```ts
 * import { setDenied, Tracker, TrackerServer } from "@batteries/net/tracker";
 * import assert from "node:assert/strict";
 *
 * const tracker = new Tracker();
 * setDenied(tracker, ["61".repeat(20)]);
 * await using server = new TrackerServer({ port: 0 }, tracker);
 * server.serveForever();
 * const id = "a".repeat(20);
 * const reply = await fetch(
 *   `http://127.0.0.1:${server.serverAddress.port}/announce` +
 *     `?info_hash=${id}&peer_id=${id}&port=6881&left=0`,
 * );
 * assert.match(await reply.text(), /does not serve/);
 * ```
 */
export function setDenied(
  tracker: BaseTracker,
  torrents: Iterable<string> | undefined,
): void {
  rulesOf(tracker).setList("deny", torrents);
}
