// Runs us and our peers on loopback, and prints the ratios. It needs Linux and two
// cores. Words choose the parts to run, as in `deno task bench smtp growth`.

import { parseArgs } from "node:util";
import type { Load } from "./loads.ts";
import { idleCost, peerMemory, verdict } from "./memory.ts";
import { missing } from "./needs.ts";
import { median, pause } from "./process.ts";
import { GROWTH, type Growth, type Row, ROWS } from "./rows.ts";
import type { Side } from "./sides.ts";
import { soak } from "./soak.ts";

const { values, positionals } = parseArgs({
  options: {
    rounds: { type: "string", default: "9" },
    seconds: { type: "string", default: "1" },
  },
  allowPositionals: true,
});
const WARM_UP = 3;
const MAX_GROWTH = 1.5;

const isChosen = (name: string): boolean =>
  positionals.length === 0 ||
  positionals.some((word) => name.toLowerCase().includes(word.toLowerCase()));

interface Result {
  /** Replies per CPU-second in each round. */
  rates: number[];
  p99s: number[];
  /** The most that it had resident. */
  peakBytes: number;
}

/** Warms all up, then gives each a turn in every round. */
async function race(entrants: { side: Side; load: Load }[]): Promise<Result[]> {
  await using stack = new AsyncDisposableStack();
  const runs = [];
  for (const { side, load } of entrants) {
    const server = await side.start(stack);
    await load(server.port, WARM_UP);
    runs.push({ server, load, rates: [] as number[], p99s: [] as number[] });
  }
  for (let round = 0; round < Number(values.rounds); round++) {
    for (
      const { server, load, rates, p99s } of round % 2
        ? runs.toReversed()
        : runs
    ) {
      await pause(100);
      const before = server.cpuSeconds;
      const { replies, p99 } = await load(server.port, Number(values.seconds));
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

function print(...cells: string[]): void {
  const widths = [26, 8, 17, 8, 17, 14, 14];
  console.log(
    cells.map((cell, i) => cell.padEnd(widths[i] ?? 0)).join(" ").trimEnd(),
  );
}

async function compare({ name, ours, peers, load, needs }: Row): Promise<void> {
  const lack = missing([...needs, ...ours.needs ?? []]);
  if (lack) return print(name, lack);
  const present = peers.filter(({ side }) => {
    const lack = missing(side.needs ?? []);
    if (lack) print(name, lack);
    return !lack;
  });
  if (present.length === 0) return;
  const [us, ...them] = await race(
    [{ side: ours }, ...present].map(({ side }) => ({ side, load })),
  );
  const rate = ({ rates }: Result) =>
    Number(median(rates).toPrecision(3)).toLocaleString("en");
  for (const [i, { side, must, aim }] of present.entries()) {
    const ratios = ratiosOf(us, them[i]);
    const ratio = median(ratios);
    const [low, high] = [Math.min(...ratios), Math.max(...ratios)];
    const goal = (least?: number) =>
      least ? `${least} ${verdict(ratio >= least)}` : "";
    const p99 = [us, them[i]].map(({ p99s }) => median(p99s)?.toFixed(1) ?? "-")
      .join(" / ");
    print(
      name,
      rate(us),
      side.name,
      rate(them[i]),
      `${ratio.toFixed(2)} (${low.toFixed(2)}-${high.toFixed(2)})`,
      goal(must),
      goal(aim),
      p99,
    );
  }
}

async function grow({ name, unit, units, at }: Growth): Promise<void> {
  const sizes = [at(1), at(10)];
  const lack = missing(sizes[0].needs);
  if (lack) return console.log(`  ${name}: ${lack}`);
  const [usual, large] = await race(sizes);
  const cost = median(ratiosOf(usual, large)) / units;
  const peaks = [usual, large].map(({ peakBytes }) =>
    (peakBytes / 2 ** 20).toFixed(0)
  );
  console.log(
    `  ${name}: ${cost.toFixed(2)} times the cost per ${unit}, ` +
      `${verdict(cost <= MAX_GROWTH)}; peak ${peaks.join(" to ")} MiB`,
  );
}

const rows = ROWS.filter(({ name }) => isChosen(`speed ${name}`));
if (rows.length > 0) {
  print(
    "Replies per CPU-second",
    "ours",
    "peer",
    "theirs",
    "ratio (range)",
    "must reach",
    "aim",
    "p99 ms, ours / theirs",
  );
}
for (const row of rows) await compare(row);
if (isChosen("growth")) {
  console.log(`\nAt ten times the size (must: within ${MAX_GROWTH})`);
  for (const growth of GROWTH) await grow(growth);
}
if (isChosen("memory")) await peerMemory();
if (isChosen("idle")) await idleCost();
if (isChosen("soak")) await soak();
