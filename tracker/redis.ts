/**
 * A tracker's store in Redis or Redis Cluster, so that several trackers serve the
 * same swarms. This program needs a running Redis, and
 * `deno run --allow-net --allow-env --unstable-net`.
 *
 * ```ts ignore
 * import { Tracker, TrackerServer } from "@batteries/net/tracker";
 * import { RedisStore } from "@batteries/net/tracker/redis";
 * import assert from "node:assert/strict";
 *
 * using store = await RedisStore.connect("redis://127.0.0.1:6379");
 * await using server = new TrackerServer({ port: 0 }, new Tracker({ store }));
 * server.serveForever();
 * const id = "a".repeat(20);
 * const reply = await fetch(
 *   `http://127.0.0.1:${server.serverAddress.port}/announce` +
 *     `?info_hash=${id}&peer_id=${id}&port=6881&left=0`,
 * );
 * assert.match(await reply.text(), /5:peers/);
 * ```
 *
 * @module
 */

import type { Buffer } from "node:buffer";
import { asBuffer } from "../_internal/base/bytes.ts";
import { messageOf, printError, report } from "../_internal/base/errors.ts";
import {
  callback,
  duration,
  type EntriesOf,
  OptionTable,
  text,
} from "../_internal/base/options.ts";
import { addCounts, flagsOf, noCounts } from "./_counts.ts";
import { LimitReached } from "./_limits.ts";
import { RedisBus } from "./_redis_bus.ts";
import { isMidMigration, RedisRouter } from "./_redis_router.ts";
import { FORMAT_VERSION, keysOf, shardOf, SHARDS } from "./_redis_script.ts";
import { closedStore, TrackerError } from "./error.ts";
import type {
  Counts,
  Full,
  PeerStore,
  PeerUpdate,
  Sample,
  Totals,
  TrackerBus,
  TrackerBusListener,
} from "./store.ts";

/** Options of a `RedisStore`. */
export interface RedisStoreOptions {
  /** What every key starts with. Default: `"tracker:"`. */
  prefix?: string;
  /** Milliseconds after which a silent Redis counts as down. Default: 1,000. */
  timeout?: number;
  /** Hears of failures, at most once a minute for each node. By default it prints. */
  onError?: (error: unknown) => void;
}

const OPTIONS = new OptionTable(
  "RedisStore's options",
  {
    prefix: text("tracker:"),
    timeout: duration(1000),
    onError: callback(),
  } satisfies EntriesOf<RedisStoreOptions>,
);

type Reply = [outcome: Buffer, totals: number[], ...rest: unknown[]];

const REPORT_PAUSE = 60_000;
const FULL_RETRY = 300_000;
/** Milliseconds for which totals are reused, since reading them takes a script for each shard. */
const TOTALS_LIFE = 1000;
/** Milliseconds that a request waits for its slot to migrate. Clients wait 15 s or more. */
const MIGRATION_WAIT = 10_000;
const TOTALS = ["torrents", "seeders", "leechers", "paused", "downloads"];
const EVERY_SHARD = Array.from({ length: SHARDS }, (_, shard) => shard);

function countsOf([seeders, leechers, paused, downloads]: number[]): Counts {
  return { seeders, leechers, paused, downloads };
}

function parseUrl(text: string | URL): URL {
  const url = URL.parse(text);
  if (url?.host && /^rediss?:$/.test(url.protocol)) return url;
  throw new TypeError("Invalid URL: expected redis://HOST:PORT");
}

function explainFailure(host: string, error: unknown): Error {
  const version = /^FORMAT (.*)/.exec(messageOf(error))?.[1];
  const cause = version === undefined
    ? messageOf(error)
    : `its format has version ${version}, and this release knows ${FORMAT_VERSION}`;
  return new Error(`Cannot use Redis at ${host}: ${cause}`);
}

/** What a client is told. The router has reported the cause. */
function refuse(error: unknown): never {
  if (!messageOf(error).startsWith("OOM")) throw TrackerError.unavailable();
  const reason = "The tracker is full (Redis has reached its maxmemory)";
  throw new LimitReached("maxmemory", reason, FULL_RETRY);
}

/**
 * Holds swarms in Redis 6.2 or later. An announce is one atomic script. While
 * Redis is down, requests fail at once and ask for a retry.
 *
 * @example
 * ```ts ignore
 * import { RedisStore } from "@batteries/net/tracker/redis";
 * import assert from "node:assert/strict";
 *
 * using store = await RedisStore.connect("redis://127.0.0.1:6379");
 * const { seeders } = await store.scrape("ab".repeat(20), Date.now());
 * assert.equal(seeders, 0);
 * ```
 */
export class RedisStore implements PeerStore, Disposable {
  readonly #router: RedisRouter;
  readonly #prefix: string;
  /** Each shard's totals as last seen, by which the caps span shards. */
  readonly #seen = EVERY_SHARD.map(() => ({ ...noCounts(), torrents: 0 }));
  /** When each node's failure was last passed on. */
  readonly #reportedAt = new Map<string, number>();
  readonly #buses: RedisBus[] = [];
  #onError: (error: Error) => void;
  #reading: Promise<unknown> | undefined;
  #readAt = -Infinity;
  #isClosed = false;

  private constructor(
    urls: URL[],
    options: RedisStoreOptions,
    onError: (error: Error) => void,
  ) {
    const { prefix, timeout } = OPTIONS.take(options);
    this.#prefix = prefix;
    this.#onError = onError;
    this.#router = new RedisRouter(urls, timeout, this.#report);
  }

  /**
   * Connects to `redis://` or `rediss://`: a server, or any node of a cluster.
   * Several URLs name nodes of one cluster, or a primary and its replicas. It
   * rejects if Redis is down, or holds a format that this release doesn't know.
   *
   * @example
   * ```ts
   * import { RedisStore } from "@batteries/net/tracker/redis";
   * import assert from "node:assert/strict";
   *
   * await assert.rejects(RedisStore.connect("localhost:6379"), /redis:..HOST:PORT/);
   * ```
   */
  static async connect(
    url: string | URL | readonly (string | URL)[],
    options: RedisStoreOptions = {},
  ): Promise<RedisStore> {
    const [first = "", ...others] = [url].flat();
    const errors: Error[] = [];
    const urls = [first, ...others].map(parseUrl);
    const store = new RedisStore(urls, options, (error) => errors.push(error));
    try {
      await store.#readTotals();
    } catch {
      store.close();
      throw new Error(errors.map(messageOf).join("; "));
    }
    await store.#router.survey();
    const { onError = printError } = options;
    store.#onError = (error) => report(() => onError(error));
    errors.forEach(store.#onError);
    return store;
  }

  /** See {@link PeerStore.announce}. */
  async announce(update: PeerUpdate): Promise<Sample | Full> {
    if (this.#isClosed) throw closedStore();
    const { infoHash, event } = update;
    const shard = shardOf(infoHash);
    const elsewhere = this.#sum(shard);
    const action = event === "stopped" ? "stop" : "put";
    const [outcome, , counts, ...lists] = await this.#run(
      shard,
      action,
      infoHash,
      [
        update.now,
        asBuffer(update.address),
        asBuffer(update.peerId),
        flagsOf(update.isSeeder, event),
        update.expires,
        update.keepUntil,
        update.numwant,
        +update.sameFamily,
        +update.withIds,
        Math.random(),
        Math.min(update.maxTorrents - elsewhere.torrents, 2 ** 53),
        Math.min(
          update.maxPeers - elsewhere.seeders - elsewhere.leechers,
          2 ** 53,
        ),
        ...update.key === undefined ? [] : [update.key],
      ],
    );
    if (String(outcome) !== "ok") return String(outcome) as Full;
    const [peers, peers6, peerIds] = lists as Buffer[];
    return { ...countsOf(counts as number[]), peers, peers6, peerIds };
  }

  /** See {@link PeerStore.scrape}. */
  async scrape(infoHash: string, now: number): Promise<Counts> {
    const reply = await this.#run(shardOf(infoHash), "look", infoHash, [now]);
    return countsOf(reply[2] as number[]);
  }

  /** See {@link PeerStore.sweep}. */
  async sweep(now: number): Promise<void> {
    let failure: unknown;
    for (const shard of EVERY_SHARD) {
      // One node that is down must not keep the others' peers from expiring.
      await this.#sweepShard(shard, now).catch((error) => failure = error);
    }
    if (failure) throw failure;
  }

  /** See {@link PeerStore.totals}. Other trackers' changes show within a second. */
  async totals(): Promise<Totals> {
    if (performance.now() - this.#readAt > TOTALS_LIFE) {
      this.#readAt = performance.now();
      this.#reading = this.#readTotals();
    }
    await this.#reading;
    return this.#sum();
  }

  /** See {@link PeerStore.listSwarmCounts}. */
  async *listSwarmCounts(): AsyncIterable<[string, Counts]> {
    for (const shard of EVERY_SHARD) {
      const [, torrents] = keysOf(this.#prefix, shard);
      let cursor = "0";
      do {
        const scan = ["HSCAN", torrents, cursor, "COUNT", "1000"];
        const [next, words] = await this.#router.send(shard, scan)
          .catch(refuse) as [Buffer, Buffer[]];
        for (let i = 0; i < words.length; i += 2) {
          const counts = String(words[i + 1]).split(" ", 4).map(Number);
          yield [String(words[i]), countsOf(counts)];
        }
        cursor = String(next);
      } while (cursor !== "0");
    }
  }

  /** See {@link PeerStore.openTrackerBus}. It lasts until the store is closed. */
  openTrackerBus(listener: TrackerBusListener): TrackerBus {
    if (this.#isClosed) throw closedStore();
    const bus = new RedisBus(
      this.#router,
      this.#prefix,
      listener,
      this.#report,
    );
    this.#buses.push(bus);
    return bus;
  }

  /** Disconnects. The swarms stay in Redis. */
  close(): void {
    this.#isClosed = true;
    for (const bus of this.#buses) bus.close();
    this.#router.close();
  }

  /** Calls `close`. */
  [Symbol.dispose](): void {
    this.close();
  }

  #readTotals(): Promise<unknown> {
    return Promise.all(EVERY_SHARD.map(async (shard) => {
      const keys = keysOf(this.#prefix, shard);
      // A command with one key is served in the middle of a migration too.
      const totals = await this.#router.run(shard, keys, ["due", "", "0"]).then(
        (reply) => (reply as Reply)[1],
        (error) =>
          isMidMigration(error)
            ? this.#router.send(shard, ["HMGET", keys[0], ...TOTALS])
            : Promise.reject(error),
      ).catch(refuse);
      this.#see(shard, (totals as unknown[]).map(Number));
    }));
  }

  #see(shard: number, [torrents, ...counts]: number[]): void {
    this.#seen[shard] = { ...countsOf(counts), torrents };
  }

  async #sweepShard(shard: number, now: number): Promise<void> {
    let due: Buffer[];
    do {
      due = (await this.#run(shard, "due", "", [now]))[2] as Buffer[];
      await Promise.all(
        due.map((infoHash) => this.scrape(String(infoHash), now)),
      );
    } while (due.length > 0);
  }

  readonly #report = (host: string, error: unknown): void => {
    const last = this.#reportedAt.get(host) ?? -Infinity;
    if (performance.now() - last < REPORT_PAUSE) return;
    this.#reportedAt.set(host, performance.now());
    this.#onError(explainFailure(host, error));
  };

  #sum(skippedShard?: number): Totals {
    const sum = { ...noCounts(), torrents: 0 };
    for (const [shard, totals] of this.#seen.entries()) {
      if (shard !== skippedShard) {
        addCounts(sum, totals).torrents += totals.torrents;
      }
    }
    return sum;
  }

  async #run(
    shard: number,
    action: string,
    infoHash: string,
    values: (number | string | Buffer)[],
  ): Promise<Reply> {
    const keys = keysOf(this.#prefix, shard, infoHash);
    const args = [action, infoHash, ...values]
      .map((value) => typeof value === "number" ? String(value) : value);
    for (let waited = 0;;) {
      try {
        const reply = await this.#router.run(shard, keys, args) as Reply;
        this.#see(shard, reply[1]);
        return reply;
      } catch (error) {
        if (!isMidMigration(error)) refuse(error);
        // A sweep can come back later.
        if (action === "due") throw TrackerError.unavailable();
        if (waited > MIGRATION_WAIT) {
          this.#report(this.#router.ownerOf(shard).url.host, error);
          refuse(error);
        }
        const pause = Math.min(10 + waited, 250);
        await new Promise((resolve) => setTimeout(resolve, pause));
        waited += pause;
      }
    }
  }
}
