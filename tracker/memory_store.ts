import { callback, OptionTable } from "../_internal/base/options.ts";
import { Swarms } from "./_swarms.ts";
import type {
  Counts,
  Full,
  PeerStore,
  PeerUpdate,
  Sample,
  Totals,
} from "./store.ts";

/** Options of a `MemoryStore`. */
export interface MemoryStoreOptions {
  /** What picks the peers, in place of `Math.random`. */
  random?: () => number;
}

export const MEMORY_OPTIONS = new OptionTable("MemoryStore's options", {
  random: callback(),
});

/** For `SQLiteStore`, which loads and saves them. */
export let swarmsOf: (store: MemoryStore) => Swarms;

/**
 * Holds swarms in this process, packed. It is a tracker's default store.
 *
 * @example
 * ```ts
 * import { MemoryStore, Tracker } from "@batteries/net/tracker";
 * import assert from "node:assert/strict";
 *
 * const store = new MemoryStore();
 * await new Tracker({ store }).announce({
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
 * assert.equal(store.totals().seeders, 1);
 * ```
 */
export class MemoryStore implements PeerStore, Disposable {
  readonly #swarms: Swarms;

  static {
    MEMORY_OPTIONS.attachTo(this);
    swarmsOf = (store) => store.#swarms;
  }

  /** Starts empty. */
  constructor(options: MemoryStoreOptions = {}) {
    OptionTable.checkFor(new.target, options);
    this.#swarms = new Swarms(options.random);
  }

  /** See {@link PeerStore.announce}. */
  announce(update: PeerUpdate): Sample | Full {
    return this.#swarms.announce(update);
  }

  /** See {@link PeerStore.scrape}. */
  scrape(infoHash: string, now: number): Counts {
    return this.#swarms.scrape(infoHash, now);
  }

  /** See {@link PeerStore.sweep}. */
  sweep(now: number): Promise<void> {
    return this.#swarms.sweep(now);
  }

  /** See {@link PeerStore.totals}. */
  totals(): Totals {
    return { ...this.#swarms.totals };
  }

  /** See {@link PeerStore.listSwarmCounts}. */
  listSwarmCounts(now: number): AsyncIterable<[string, Counts]> {
    return this.#swarms.list(now);
  }

  /** There is nothing to release. */
  close(): void {}

  /** Calls `close`. */
  [Symbol.dispose](): void {
    this.close();
  }
}
