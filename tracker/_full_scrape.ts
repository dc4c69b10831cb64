// The answer to a scrape of all torrents. It may be 100 MB long, so it is made in
// slices of time, and shared by all who ask while it is fresh.

import { Buffer } from "node:buffer";
import { addCounts } from "./_counts.ts";
import { getBuiltinModule } from "../_internal/base/builtin.ts";
import { Pacer } from "./_pacer.ts";
import type { Rules } from "./_rules.ts";
import type { HTTPAnswer } from "./http_connection.ts";
import type { Counts, PeerStore } from "./store.ts";

const FRESH_FOR = 60_000;
const LONGEST_RUN = 5000;
const KEY_SIZE = "20:".length + 20;

/** What `bencode` makes of a member of `filesOf`, as a byte string, at a tenth of the cost. */
function fileOf(infoHash: string, counts: Counts): string {
  const { seeders, leechers, paused, downloads } = counts;
  // `join` makes one flat string, which takes less room than its parts.
  return [
    `20:${
      Reflect.apply(String.fromCharCode, null, Uint8Array.fromHex(infoHash))
    }`,
    `d8:completei${seeders}e10:downloadedi${downloads}e`,
    `11:downloadersi${leechers - paused}e10:incompletei${leechers}ee`,
  ].join("");
}

/** Bencode wants each key once, and in order. This gives runs that are quick to sort. */
async function* sortedRuns(
  files: string[],
  pacer: Pacer,
  at = 3,
): AsyncGenerator<string[]> {
  if (files.length <= LONGEST_RUN || at === KEY_SIZE) {
    return yield files.sort().filter((file, i) =>
      !files[i - 1]?.startsWith(file.slice(0, KEY_SIZE))
    );
  }
  const piles: string[][] = [];
  for (const file of files) {
    (piles[file.charCodeAt(at)] ??= []).push(file);
    if (pacer.isDue) await pacer.pause();
  }
  for (const pile of piles) if (pile) yield* sortedRuns(pile, pacer, at + 1);
}

/** Deno compresses on this thread, so it is given a piece at a time. */
async function compress(
  pieces: Uint8Array[],
  pacer: Pacer,
): Promise<Uint8Array[]> {
  const gzip = getBuiltinModule("node:zlib").createGzip({ level: 1 });
  const packed = gzip.toArray();
  for (const piece of pieces) {
    await new Promise((resolve) => gzip.write(piece, resolve));
    if (pacer.isDue) await pacer.pause();
  }
  gzip.end();
  return await packed;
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
  readonly #list: (now: number) => AsyncIterable<[string, Counts]>;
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
    const files: string[] = [];
    const withBrowsers = new Set<string>();
    for await (const [infoHash, counts] of this.#list(now)) {
      const browsers = rules.browsers.scrape(infoHash, now);
      if (Object.values(browsers).some(Boolean)) withBrowsers.add(infoHash);
      if (rules.serves(infoHash)) {
        files.push(fileOf(infoHash, addCounts(browsers, counts)));
      }
      if (pacer.isDue) await pacer.pause();
    }
    for await (const [infoHash, counts] of rules.browsers.list(now)) {
      if (!withBrowsers.has(infoHash) && rules.serves(infoHash)) {
        files.push(fileOf(infoHash, counts));
      }
      if (pacer.isDue) await pacer.pause();
    }
    const pieces = [Buffer.from("d5:filesd")];
    for await (const run of sortedRuns(files, pacer)) {
      pieces.push(Buffer.from(run.join(""), "latin1"));
      if (pacer.isDue) await pacer.pause();
    }
    pieces.push(Buffer.from("ee"));
    return [
      await join(pieces, pacer),
      await join(await compress(pieces, pacer), pacer),
    ];
  }
}
