import type { NetAddress } from "../_internal/base/address.ts";
import { report } from "../_internal/base/errors.ts";
import { ipMatcher } from "../_internal/base/ip_ranges.ts";
import { printErr } from "../_internal/base/output.ts";
import { andThen, isThenable } from "../_internal/base/turn.ts";
import { Completions, keyOf } from "./_completions.ts";
import { addCounts, noCounts } from "./_counts.ts";
import { hashSet } from "./_info_hash.ts";
import { normalizeIp, packAddress } from "./_ip.ts";
import { LimitLog, LimitReached, PeerQuota } from "./_limits.ts";
import { withoutPortZero } from "./_sample.ts";
import { Swarms } from "./_swarms.ts";
import { TrackerError } from "./error.ts";
import { type BaseTrackerOptions, RULE_OPTIONS } from "./options.ts";
import type { Admission, Announce, Scrape } from "./request.ts";
import type {
  Counts,
  Full,
  PeerStore,
  PeerUpdate,
  Sample,
  TrackerStats,
} from "./store.ts";

/** The members of a tracker that the rules use, and a subclass may replace. */
interface Hooks {
  readonly interval: number;
  readonly peerTimeout: number;
  readonly store: PeerStore;
  verifyAnnounce(announce: Announce): Admission | Promise<Admission>;
  verifyScrape(scrape: Scrape): Admission | Promise<Admission>;
  handleError(error: unknown, peer?: NetAddress): void | Promise<void>;
}

/** Stands for any longer time, which neither the stores nor BEP 15 could hold. */
const FOREVER = (2 ** 31 - 1) * 1000;
const DEFAULT_NUMWANT = 50;
const LONGEST_SWEEP_PAUSE = 30_000;

/** Unspecified, multicast and broadcast addresses, which no one can dial. */
const NO_HOST = /^(::$|ff..:|(0|22[4-9]|2[3-5]\d)\.)/;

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

/** Tells a peer from the others of its IP address. */
function placeOf({ protocol, infoHash, port }: Announce): string {
  return [protocol === "websocket", infoHash, port].join();
}

/**
 * The workings of a `BaseTracker`. The protocols call these directly, so that they
 * are out of the way of a subclass's own members.
 */
export class Rules {
  readonly settings: BaseTrackerOptions & typeof RULE_OPTIONS.defaults;
  /** WebSocket peers can't be dialled, so they are kept apart from the store's. */
  readonly browsers = new Swarms();
  readonly limits: LimitLog;
  /** Replaced, and never changed, so that a cache can tell that it is stale. */
  lists: { readonly allow?: Set<string>; readonly deny?: Set<string> } = {};
  onRefusal: ((refusal: TrackerError, peer: NetAddress) => void) | undefined;
  readonly isProxy: (ip: string) => boolean;

  readonly #tracker: Hooks;
  readonly #clock: () => number;
  readonly #mayClaim: (ip: string) => boolean;
  readonly #completions = new Completions();
  readonly #quota: PeerQuota | undefined;
  readonly #served = { announces: 0, scrapes: 0, failures: 0 };
  #sweep: Promise<void> | undefined;
  #sweptAt = -Infinity;

  constructor(tracker: Hooks, options: BaseTrackerOptions) {
    const settings = this.settings = RULE_OPTIONS.read(options);
    const { interval, intervalJitter, maxPeersPerAddress } = settings;
    if (intervalJitter > interval / 2) {
      throw new RangeError(
        `Invalid intervalJitter ${intervalJitter}: expected 0 to half the interval`,
      );
    }
    this.#tracker = tracker;
    this.#clock = settings.now || Date.now;
    this.limits = new LimitLog(settings.onLimit || printErr, this.#clock);
    this.isProxy = ipMatcher("trustedProxies", settings.trustedProxies);
    this.#mayClaim = ipMatcher("trustIpFrom", settings.trustIpFrom);
    if (maxPeersPerAddress < Infinity) {
      this.#quota = new PeerQuota(maxPeersPerAddress);
    }
    this.setList("deny", settings.deny);
  }

  setList(name: "allow" | "deny", torrents?: Iterable<string>): void {
    this.lists = { ...this.lists, [name]: hashSet(name, torrents) };
  }

  serves(infoHash: string): boolean {
    const { allow, deny } = this.lists;
    return allow?.has(infoHash) !== false && !deny?.has(infoHash);
  }

  requireServed(infoHash: string): void {
    if (this.serves(infoHash)) return;
    // Not "never", which a client would still obey after the list has changed.
    throw new TrackerError("This tracker does not serve that info_hash", {
      retryIn: this.#tracker.interval,
    });
  }

  now(): number {
    return Math.floor(this.#clock());
  }

  /** The interval to tell a peer, in the whole seconds that the protocols use. */
  seconds(): number {
    const interval = Math.min(this.#tracker.interval, FOREVER);
    const most = Math.min(this.settings.intervalJitter, interval / 2);
    const jitter = most && most * (2 * Math.random() - 1);
    return Math.ceil(Math.min(interval + jitter, FOREVER) / 1000);
  }

  minSeconds(): number {
    return Math.ceil(Math.min(this.#tracker.interval, FOREVER) / 2000);
  }

  peerIp(ip: string, forwardedFor?: string | null, claim?: string): string {
    const hops = this.isProxy(ip) ? forwardedFor?.split(",") : undefined;
    while (hops?.length && this.isProxy(ip)) {
      const hop = hops.pop()!.trim();
      const next = hop ? normalizeIp(hop) : ip;
      if (!next) {
        throw new TrackerError(
          "Invalid X-Forwarded-For: expected an IP address",
        );
      }
      ip = next;
    }
    const claimed = claim && this.#mayClaim(ip) && normalizeIp(claim);
    return claimed && !NO_HOST.test(claimed) ? claimed : ip;
  }

  announce(announce: Announce): Sample | Promise<Sample> {
    const address = addressOf(announce);
    this.requireServed(announce.infoHash);
    return andThen(this.#tracker.verifyAnnounce(announce), (verdict) => {
      admit(verdict);
      return this.#record(announce, address);
    });
  }

  async scrape(scrape: Scrape): Promise<Counts[]> {
    const { infoHashes } = scrape;
    const { maxScrape } = this.settings;
    if (infoHashes.length === 0) throw new TrackerError("Missing info_hash");
    if (infoHashes.length > maxScrape) {
      const reason = `Over ${maxScrape} of info_hash (maxScrape)`;
      throw new LimitReached("maxScrape", reason);
    }
    const { store } = this.#tracker;
    return await this.admitScrape(
      scrape,
      () =>
        Promise.all(infoHashes.map(async (infoHash) => {
          if (!this.serves(infoHash)) return noCounts();
          const now = this.now();
          const ask = () => store.scrape(infoHash, now);
          const isBrowser = scrape.protocol === "websocket";
          const stored = await (isBrowser ? this.#ifUp(ask) : ask());
          return addCounts(
            this.browsers.scrape(infoHash, now),
            stored ?? noCounts(),
          );
        })),
    );
  }

  /** Asks the hook, and counts the scrape once it has its answer. */
  async admitScrape<T>(scrape: Scrape, answer: () => Promise<T>): Promise<T> {
    admit(await this.#tracker.verifyScrape(scrape));
    const answered = await answer();
    this.#served.scrapes++;
    return answered;
  }

  async stats(): Promise<TrackerStats> {
    await this.sweepNow();
    const stored = await this.#tracker.store.totals();
    const totals = addCounts({ ...this.browsers.totals }, stored);
    const torrents = totals.torrents + stored.torrents;
    const peers = totals.seeders + totals.leechers;
    return { ...totals, torrents, peers, ...this.#served };
  }

  dropBrowser(announce: Announce): void {
    const { infoHash } = announce;
    const rest = this.browsers.leave(infoHash, addressOf(announce), this.now());
    this.#release(announce, rest);
  }

  /** Runs a request. Whatever fails in it comes to `refuse` as a refusal. */
  attempt<Result, Answer>(
    peer: NetAddress,
    work: () => Result | Promise<Result>,
    answer: (result: Result) => Answer,
    refuse: (error: TrackerError) => Answer,
  ): Answer | Promise<Answer> {
    try {
      const answered = andThen(work(), answer);
      if (!isThenable(answered)) return answered;
      return Promise.resolve(answered)
        .catch((error) => refuse(this.refusalFor(error, peer)));
    } catch (error) {
      return refuse(this.refusalFor(error, peer));
    }
  }

  refusalFor(error: unknown, peer: NetAddress): TrackerError {
    this.#served.failures++;
    if (error instanceof LimitReached) {
      this.limits.reached(error.limit, peer.hostname);
    }
    this.report(error, peer);
    const refusal = error instanceof TrackerError
      ? error
      : TrackerError.unavailable();
    this.onRefusal?.(refusal, peer);
    return refusal;
  }

  /** A `TrackerError` is a refusal, whose cause its thrower has dealt with. */
  report(error: unknown, peer?: NetAddress): void {
    if (error instanceof TrackerError) return;
    report(() => this.#tracker.handleError(error, peer));
  }

  /** Leaves hardly any expired peer. A sweep that is under way may have begun long ago. */
  async sweepNow(): Promise<void> {
    await this.#sweep;
    await this.#sweepEvery(
      Math.min(1000, this.#tracker.peerTimeout / 10),
      this.now(),
    );
  }

  /** Requests drive the sweeps, so a tracker that is let go leaves no timer. */
  #sweepEvery(pause: number, now: number): Promise<void> | undefined {
    if (this.#sweep || Math.abs(now - this.#sweptAt) < pause) {
      return this.#sweep;
    }
    this.#sweptAt = now;
    return this.#sweep = this.browsers.sweep(now)
      .then(() => this.#tracker.store.sweep(now))
      .catch((error) => this.report(error))
      .finally(() => this.#sweep = undefined);
  }

  updateOf(announce: Announce, address = addressOf(announce)): PeerUpdate {
    const { infoHash, protocol, event, numwant = DEFAULT_NUMWANT } = announce;
    const { maxTorrents, maxPeers, maxNumwant, torrentTimeout } = this.settings;
    const { peerTimeout } = this.#tracker;
    const now = this.now();
    this.#sweepEvery(Math.min(LONGEST_SWEEP_PAUSE, peerTimeout / 4), now);
    return {
      infoHash,
      address,
      peerId: announce.peerId,
      key: event === "completed" ? keyOf(announce) : undefined,
      isSeeder: announce.left === 0,
      event: this.#completions.eventOf(announce),
      numwant: event === "stopped"
        ? 0
        : Math.floor(Math.min(numwant, maxNumwant)),
      sameFamily: protocol === "udp",
      withIds: announce.withIds ?? false,
      now,
      expires: now + Math.min(peerTimeout, FOREVER),
      keepUntil: now + Math.ceil(Math.min(torrentTimeout || FOREVER, FOREVER)),
      maxTorrents,
      maxPeers,
    };
  }

  #record(announce: Announce, address: Uint8Array): Sample | Promise<Sample> {
    const update = this.updateOf(announce, address);
    const { infoHash, event, now, expires } = update;
    const isOver = event !== "stopped" &&
      this.#quota?.take(announce.ip, placeOf(announce), now, expires) === false;
    if (isOver) throw this.#full("maxPeersPerAddress");
    const isBrowser = announce.protocol === "websocket";
    const result = isBrowser
      ? this.#recordBrowser(update)
      : this.#tracker.store.announce(update);
    return andThen(result, (sample) => {
      if (typeof sample === "string") {
        this.#release(announce);
        throw this.#full(sample);
      }
      this.#served.announces++;
      if (event === "stopped") this.#release(announce, sample);
      if (isBrowser) return sample;
      return addCounts(
        withoutPortZero(sample),
        this.browsers.scrape(infoHash, now),
      );
    });
  }

  async #recordBrowser(update: PeerUpdate): Promise<Sample | Full> {
    const { store } = this.#tracker;
    const { infoHash, now } = update;
    if (update.event === "completed" && store.openTrackerBus) {
      // So that all trackers have the download, a shared store hears it from a peer
      // that expires at once. Port 0 keeps that one out of every list.
      const address = crypto.getRandomValues(new Uint8Array(6)).fill(0, 4);
      const visit = { ...update, address, expires: now, numwant: 0 };
      const result = await this.#ifUp(() => store.announce(visit));
      if (typeof result === "object") update.event = undefined;
    }
    const sample = this.browsers.announce(update);
    if (typeof sample === "string") return sample;
    const stored = await this.#ifUp(() => store.scrape(infoHash, now));
    return addCounts(sample, stored ?? noCounts());
  }

  /** Browsers aren't in the store, so its failure only makes their counts short. */
  async #ifUp<T>(ask: () => T | Promise<T>): Promise<T | undefined> {
    try {
      return await ask();
    } catch (error) {
      this.report(error);
    }
  }

  /** A swarm that is left empty but is kept still takes room, so its last peer counts on. */
  #release(announce: Announce, rest?: Counts): void {
    if (rest?.downloads && rest.seeders + rest.leechers === 0) return;
    this.#quota?.release(announce.ip, placeOf(announce));
  }

  #full(limit: Full | "maxPeersPerAddress"): LimitReached {
    const reason = `The tracker is full (${limit} is ${this.settings[limit]})`;
    return new LimitReached(limit, reason, this.#tracker.interval);
  }
}
