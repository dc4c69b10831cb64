// Replies per CPU-second, of servers that take turns under the same load.

import type { Load } from "./loads.ts";
import { missing } from "./needs.ts";
import { median, pause } from "./process.ts";
import type { Growth, Row } from "./rows.ts";
import { type Side, start } from "./sides.ts";

export interface Schedule {
  rounds: number;
  /** The length of one side's turn in a round. */
  seconds: number;
  warmUpSeconds: number;
}

interface Result {
  /** Replies per CPU-second in each round. */
  rates: number[];
  p99s: number[];
  /** The most that it had resident. */
  peakBytes: number;
}

/** Warms all up, then gives each a turn in every round. */
async function measure(
  entrants: { side: Side; load: Load }[],
  { rounds, seconds, warmUpSeconds }: Schedule,
): Promise<Result[]> {
  await using stack = new AsyncDisposableStack();
  const runs = [];
  for (const { side, load } of entrants) {
    const server = await start(side, stack);
    await load(server.port, warmUpSeconds);
    runs.push({ server, load, rates: [] as number[], p99s: [] as number[] });
  }
  for (let round = 0; round < rounds; round++) {
    const order = round % 2 ? runs.toReversed() : runs;
    for (const { server, load, rates, p99s } of order) {
      await pause(100);
      const before = server.cpuSeconds;
      const { replies, p99 } = await load(server.port, seconds);
      rates.push(replies / (server.cpuSeconds - before));
      if (p99 !== undefined) p99s.push(p99);
    }
  }
  return runs.map(({ rates, p99s, server }) => ({
    rates,
    p99s,
    peakBytes: server.peakBytes,
  }));
}

function ratiosOf(ours: Result, theirs: Result): number[] {
  return ours.rates.map((rate, round) => rate / theirs.rates[round]);
}

function line(...cells: string[]): string {
  const widths = [26, 8, 17, 8, 17];
  return cells.map((cell, i) => cell.padEnd(widths[i] ?? 0)).join(" ")
    .trimEnd();
}

const printCells = (...cells: string[]) => console.log(line(...cells));

export const SPEED_HEADING = line(
  "Replies per CPU-second",
  "ours",
  "beside",
  "theirs",
  "ratio (range)",
  "p99 ms, ours / theirs",
);

/** Prints a line for each of `others`, or one for us alone if there is none. */
export async function compare(
  { name, ours, load, needs }: Row,
  others: Side[],
  schedule: Schedule,
): Promise<void> {
  const isPresent = (needs: Row["needs"] = []) => {
    const lack = missing(needs);
    if (lack) printCells(name, lack);
    return !lack;
  };
  if (!isPresent([...needs, ...ours.needs ?? []])) return;
  const present = others.filter((side) => isPresent(side.needs));
  const [us, ...them] = await measure(
    [ours, ...present].map((side) => ({ side, load })),
    schedule,
  );
  const rate = ({ rates }: Result) =>
    Number(median(rates).toPrecision(3)).toLocaleString("en");
  const p99 = ({ p99s }: Result) => median(p99s)?.toFixed(1) ?? "-";
  if (them.length === 0) printCells(name, rate(us), "", "", "", p99(us));
  for (const [i, result] of them.entries()) {
    const ratios = ratiosOf(us, result);
    const [ratio, low, high] = [
      median(ratios),
      Math.min(...ratios),
      Math.max(...ratios),
    ]
      .map((value) => value.toFixed(2));
    printCells(
      name,
      rate(us),
      present[i].name,
      rate(result),
      `${ratio} (${low}-${high})`,
      `${p99(us)} / ${p99(result)}`,
    );
  }
}

export async function grow(
  { name, unit, units, at }: Growth,
  schedule: Schedule,
): Promise<void> {
  const sizes = [at(1), at(10)];
  const lack = missing(sizes[0].needs);
  if (lack) return console.log(`  ${name}: ${lack}`);
  const [usual, large] = await measure(sizes, schedule);
  const cost = median(ratiosOf(usual, large)) / units;
  const peaks = [usual, large].map(({ peakBytes }) =>
    (peakBytes / 2 ** 20).toFixed(0)
  );
  console.log(
    `  ${name}: ${cost.toFixed(2)} times the cost per ${unit}; ` +
      `peak ${peaks.join(" to ")} MiB`,
  );
}
