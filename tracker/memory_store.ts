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

/** Holds swarms in this process, packed. It is a tracker's default store. */
export class MemoryStore implements PeerStore, Disposable {
  readonly #swarms: Swarms;

  static {
    MEMORY_OPTIONS.attachTo(this);
  }

  /** Starts empty. `swarms` is for `SQLiteStore`, which loads and saves them. */
  constructor(
    options: MemoryStoreOptions = {},
    swarms: Swarms = new Swarms(options.random),
  ) {
    OptionTable.checkFor(new.target, options);
    this.#swarms = swarms;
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
