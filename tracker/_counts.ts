import type { AnnounceEvent, Counts } from "./store.ts";

// A peer's flags. The stored formats hold them, so their values are fixed.
const SEEDER = 1;
const PAUSED = 2;
export const COMPLETED = 4;

export const NO_BYTES: Uint8Array = new Uint8Array();

/** The flags that an announce sets. Only COMPLETED outlasts the next one. */
export function flagsOf(isSeeder: boolean, event?: AnnounceEvent): number {
  if (event === "completed") return COMPLETED | (isSeeder ? SEEDER : 0);
  return isSeeder ? SEEDER : event === "paused" ? PAUSED : 0;
}

export function noCounts(): Counts {
  return { seeders: 0, leechers: 0, paused: 0, downloads: 0 };
}

export function addCounts<Sum extends Counts>(sum: Sum, more: Counts): Sum {
  sum.seeders += more.seeders;
  sum.leechers += more.leechers;
  sum.paused += more.paused;
  sum.downloads += more.downloads;
  return sum;
}

/** Counts peers with these flags in, or out if `change` is negative. */
export function tally(counts: Counts, flags: number, change: number): void {
  if (flags & SEEDER) counts.seeders += change;
  else counts.leechers += change;
  if (flags & PAUSED) counts.paused += change;
}
