// The answer to a scrape of all torrents. It may be 100 MB long, so it is made in
// slices of time, and shared by all who ask while it is fresh.

import { Buffer } from "node:buffer";
import { gzip } from "../_internal/http/gzip.ts";
import { toBytes } from "../_internal/base/bytes.ts";
import { addCounts, noCounts } from "./_counts.ts";
import { Pacer } from "./_pacer.ts";
import type { Rules } from "./_rules.ts";
import type { HTTPAnswer } from "./http_connection.ts";
import type { Counts, PeerStore } from "./store.ts";

type Entry = [infoHash: string, counts: Counts];

const FRESH_FOR = 60_000;
const LONGEST_RUN = 2000;
const HASH_DIGITS = 40;

/** Bencode wants its keys in order. This gives runs that are each quick to sort. */
async function* sortedRuns(
  entries: Entry[],
  pacer: Pacer,
  digit = 0,
): AsyncGenerator<Entry[]> {
  if (entries.length <= LONGEST_RUN || digit === HASH_DIGITS) {
    return yield entries.sort((a, b) => a[0] < b[0] ? -1 : +(a[0] > b[0]));
  }
  const piles: Entry[][] = [];
  for (const entry of entries) {
    (piles[entry[0].charCodeAt(digit)] ??= []).push(entry);
    if (pacer.isDue) await pacer.pause();
  }
  for (const pile of piles) if (pile) yield* sortedRuns(pile, pacer, digit + 1);
}

/** What `bencode` makes of a member of `filesOf`, at a tenth of the cost. */
function fileOf(infoHash: string, counts: Counts): string {
  const { seeders, leechers, paused, downloads } = counts;
  return `20:${Buffer.from(infoHash, "hex").toString("latin1")}` +
    `d8:completei${seeders}e10:downloadedi${downloads}e` +
    `11:downloadersi${leechers - paused}e10:incompletei${leechers}ee`;
}

async function join(pieces: Uint8Array[], pacer: Pacer): Promise<Uint8Array> {
  const body = new Uint8Array(pieces.reduce((sum, one) => sum + one.length, 0));
  let at = 0;
  for (const piece of pieces) {
    body.set(piece, at);
    at += piece.length;
    if (pacer.isDue) await pacer.pause();
  }
  return body;
}

export class FullScrape {
  readonly #rules: Rules;
  readonly #list: (now: number) => AsyncIterable<Entry>;
  #bodies: Promise<Uint8Array[]> | undefined;
  #lists: Rules["lists"] | undefined;
  #staleAt = 0;

  constructor(rules: Rules, store: PeerStore) {
    if (!store.listSwarmCounts) {
      throw new TypeError("fullScrape needs a store with listSwarmCounts");
    }
    this.#rules = rules;
    this.#list = store.listSwarmCounts.bind(store);
  }

  async answer(takesGzip: boolean): Promise<HTTPAnswer> {
    const rules = this.#rules;
    const { lists } = rules;
    if (lists !== this.#lists || rules.now() >= this.#staleAt) {
      this.#lists = lists;
      this.#staleAt = Infinity;
      (this.#bodies = this.#make()).then(
        () => this.#staleAt = rules.now() + FRESH_FOR,
        () => this.#staleAt = 0,
      );
    }
    const [plain, packed] = await this.#bodies!;
    if (lists !== rules.lists) return this.answer(takesGzip);
    const headers = { "Content-Type": "text/plain", Vary: "Accept-Encoding" };
    return takesGzip
      ? {
        status: 200,
        headers: { ...headers, "Content-Encoding": "gzip" },
        body: packed,
      }
      : { status: 200, headers, body: plain };
  }

  async #make(): Promise<Uint8Array[]> {
    const rules = this.#rules;
    await rules.sweepNow();
    const now = rules.now();
    const pacer = new Pacer();
    const entries: Entry[] = [];
    for await (const entry of this.#list(now)) {
      entries.push(entry);
      if (pacer.isDue) await pacer.pause();
    }
    // The sort is stable, so these count only where the store has no such swarm.
    for await (const [infoHash] of rules.browsers.list(now)) {
      entries.push([infoHash, noCounts()]);
      if (pacer.isDue) await pacer.pause();
    }
    const pieces: Uint8Array[] = [toBytes("d5:filesd")];
    for await (const run of sortedRuns(entries, pacer)) {
      const files = run
        .filter(([hash], i) => hash !== run[i - 1]?.[0] && rules.serves(hash))
        .map(([hash, counts]) =>
          fileOf(hash, addCounts(rules.browsers.scrape(hash, now), counts))
        );
      pieces.push(Buffer.from(files.join(""), "latin1"));
      if (pacer.isDue) await pacer.pause();
    }
    const plain = await join([...pieces, toBytes("ee")], pacer);
    return [plain, await gzip(plain)];
  }
}
