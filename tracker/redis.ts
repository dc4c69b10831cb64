/**
 * A tracker's store in Redis or Redis Cluster, so that several trackers serve the
 * same swarms.
 *
 * ```ts
 * import { Tracker, TrackerServer } from "@batteries/net/tracker";
 * import { RedisStore } from "@batteries/net/tracker/redis";
 *
 * using store = await RedisStore.connect("redis://127.0.0.1:6379");
 * await new TrackerServer({ port: 6969 }, new Tracker({ store })).serveForever();
 * ```
 *
 * @module
 */

import type { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { asBuffer } from "../_internal/base/bytes.ts";
import { Deadline } from "../_internal/base/deadline.ts";
import { messageOf, printError, report } from "../_internal/base/errors.ts";
import { withDefaults } from "../_internal/socket/options.ts";
import { ignore } from "../_internal/base/turn.ts";
import { addCounts, flagsOf, noCounts } from "./_counts.ts";
import { type Argument, type Link, openLink } from "./_redis_link.ts";
import {
  FORMAT_VERSION,
  keysOf,
  SCRIPT,
  shardOf,
  SHARDS,
} from "./_redis_script.ts";
import { closedStore, TrackerError } from "./error.ts";
import type {
  Counts,
  Full,
  PeerStore,
  PeerUpdate,
  Sample,
  Totals,
} from "./store.ts";

/** Options of a `RedisStore`. */
export interface RedisStoreOptions {
  /** What every key starts with. Default: `"tracker:"`. */
  prefix?: string;
  /** Milliseconds after which a silent Redis counts as down. Default: 1,000. */
  timeout?: number;
  /** Hears of failures, at most once a minute. By default it prints. */
  onError?: (error: unknown) => void;
}

type Reply = [outcome: Buffer, totals: number[], ...rest: unknown[]];

const SCRIPT_HASH = hash("sha1", SCRIPT);
const REPORT_PAUSE = 60_000;
const EVERY_SHARD = Array.from({ length: SHARDS }, (_, shard) => shard);

function countsOf([seeders, leechers, paused, downloads]: number[]): Counts {
  return { seeders, leechers, paused, downloads };
}

function describe(error: unknown): string {
  const version = /^FORMAT (.*)/.exec(messageOf(error))?.[1];
  return version === undefined
    ? messageOf(error)
    : `its format has version ${version}, and this release knows ${FORMAT_VERSION}`;
}

/**
 * Holds swarms in Redis 6.2 or later. An announce is one atomic script. While
 * Redis is down, requests fail at once and ask for a retry.
 *
 * @example
 * ```ts
 * import { RedisStore } from "@batteries/net/tracker/redis";
 *
 * using store = await RedisStore.connect("redis://127.0.0.1:6379");
 * console.log(await store.totals());
 * ```
 */
export class RedisStore implements PeerStore, Disposable {
  readonly #url: URL;
  readonly #label: string;
  readonly #options: RedisStoreOptions;
  readonly #timeout: number;
  /** Each shard's totals as last seen, by which the caps span shards. */
  readonly #seen = EVERY_SHARD.map(() => ({ ...noCounts(), torrents: 0 }));
  /** Shards, or without a cluster 0 for all, whose answer is overdue. */
  readonly #stalled = new Set<number>();
  #link: Link | undefined;
  #reportedAt = -Infinity;
  #isReplacing = false;

  private constructor(url: URL, options: RedisStoreOptions) {
    this.#url = url;
    this.#label = `Redis at ${url.host}`;
    this.#options = options;
    this.#timeout = withDefaults({ timeout: 1000 }, options).timeout;
  }

  /**
   * Connects to `redis://` or `rediss://`: a server, or any node of a cluster.
   * It rejects if Redis is down, or holds a format that this release doesn't know.
   */
  static async connect(
    url: string | URL,
    options: RedisStoreOptions = {},
  ): Promise<RedisStore> {
    const parsed = URL.parse(url);
    if (!parsed?.host || !/^rediss?:$/.test(parsed.protocol)) {
      throw new TypeError("Invalid URL: expected redis://HOST:PORT");
    }
    const store = new RedisStore(parsed, options);
    try {
      store.#link = await store.#open();
      await Promise.all(
        EVERY_SHARD.map((shard) => store.#send(shard, "due", "", [0])),
      );
      return store;
    } catch (error) {
      store.close();
      throw new Error(`Cannot use ${store.#label}: ${describe(error)}`);
    }
  }

  /** See {@link PeerStore.announce}. */
  async announce(update: PeerUpdate): Promise<Sample | Full> {
    if (!this.#link) throw closedStore();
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
    for (const shard of EVERY_SHARD) {
      let due: Buffer[];
      do {
        due = (await this.#run(shard, "due", "", [now]))[2] as Buffer[];
        await Promise.all(
          due.map((infoHash) => this.scrape(String(infoHash), now)),
        );
      } while (due.length > 0);
    }
  }

  /** See {@link PeerStore.totals}. */
  async totals(): Promise<Totals> {
    await Promise.all(
      EVERY_SHARD.map((shard) => this.#run(shard, "due", "", [0])),
    );
    return this.#sum();
  }

  /** Disconnects. The swarms stay in Redis. */
  close(): void {
    this.#link?.close();
    this.#link = undefined;
  }

  /** Calls `close`. */
  [Symbol.dispose](): void {
    this.close();
  }

  #open(): Promise<Link> {
    return openLink(this.#url, this.#timeout || 1000);
  }

  /** A connection that died in silence takes the kernel many minutes to notice. */
  async #replace(stuck: Link): Promise<void> {
    if (this.#isReplacing || this.#link !== stuck) return;
    this.#isReplacing = true;
    const fresh = await this.#open().catch(ignore);
    this.#isReplacing = false;
    if (!fresh || this.#link !== stuck) return fresh?.close();
    this.#link = fresh;
    stuck.close();
  }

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
    values: (number | Buffer)[],
  ): Promise<Reply> {
    try {
      return await this.#send(shard, action, infoHash, values);
    } catch (error) {
      if (this.#link && performance.now() - this.#reportedAt > REPORT_PAUSE) {
        this.#reportedAt = performance.now();
        const { onError = printError } = this.#options;
        report(() =>
          onError(new Error(`Cannot use ${this.#label}: ${describe(error)}`))
        );
      }
      throw TrackerError.unavailable();
    }
  }

  async #send(
    shard: number,
    action: string,
    infoHash: string,
    values: (number | Buffer)[],
  ): Promise<Reply> {
    const link = this.#link;
    const lane = link?.isCluster ? shard : 0;
    if (!link || this.#stalled.has(lane)) throw new Error("it does not answer");
    const keys = keysOf(this.#options.prefix ?? "tracker:", shard, infoHash);
    const rest: Argument[] = [String(keys.length), ...keys, action, infoHash];
    for (const value of values) {
      rest.push(typeof value === "number" ? String(value) : value);
    }
    const reply = await new Promise<Reply>((resolve, reject) => {
      let isOverdue = false;
      const deadline = new Deadline(() => {
        if (isOverdue) this.#replace(link);
        isOverdue = true;
        deadline.set(this.#timeout * 3);
        this.#stalled.add(lane);
        reject(new Error(`no answer in ${this.#timeout} ms`));
      });
      deadline.set(this.#timeout);
      link.send(keys[0], ["EVALSHA", SCRIPT_HASH, ...rest]).catch((error) => {
        if (!messageOf(error).startsWith("NOSCRIPT")) throw error;
        return link.send(keys[0], ["EVAL", SCRIPT, ...rest]);
      }).finally(() => {
        deadline.dispose();
        this.#stalled.delete(lane);
      }).then((reply) => resolve(reply as Reply), reject);
    });
    const [torrents, ...counts] = reply[1];
    this.#seen[shard] = { ...countsOf(counts), torrents };
    return reply;
  }
}
