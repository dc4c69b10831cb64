// Runs our servers and their peers on loopback, and prints figures and ratios.

import { parseArgs } from "node:util";
import { importTime } from "./import.ts";
import { inboxSpeed } from "./inbox.ts";
import { idleCost, peerMemory } from "./memory.ts";
import { REVISION_ROOT, unpackRevision } from "./revision.ts";
import { GROWTH, ROWS } from "./rows.ts";
import { senderMemory } from "./senders.ts";
import { soak } from "./soak.ts";
import { compare, grow, SPEED_HEADING } from "./speed.ts";

const USAGE = `Usage: deno task bench [OPTION]... [WORD]...

Measures on Linux, with two cores. Words choose the parts whose names have one of
them, as in "deno task bench smtp growth". Without words, every part runs.

  --against REVISION  also serve each row by this git revision
  --no-peers          leave the peers out
  --rounds N          turns for each side (default 9)
  --seconds N         the length of a turn (default 1)
  --warm-up N         seconds of load before the first turn (default 3)
  --list              print the names of the chosen parts, and run nothing`;

function refuse(error: unknown): never {
  console.error(`${(error as Error).message.trim()}\n\n${USAGE}`);
  Deno.exit(2);
}

function readArguments() {
  const { values, positionals } = parseArgs({
    options: {
      against: { type: "string" },
      "no-peers": { type: "boolean" },
      rounds: { type: "string", default: "9" },
      seconds: { type: "string", default: "1" },
      "warm-up": { type: "string", default: "3" },
      list: { type: "boolean" },
      help: { type: "boolean", short: "h" },
    },
    allowPositionals: true,
  });
  const count = (name: "rounds" | "seconds" | "warm-up") => {
    if (/^[1-9]\d*$/.test(values[name])) return Number(values[name]);
    throw new Error(`--${name} takes a whole number above 0`);
  };
  const schedule = {
    rounds: count("rounds"),
    seconds: count("seconds"),
    warmUpSeconds: count("warm-up"),
  };
  return { ...values, schedule, words: positionals };
}

const options = await Promise.try(readArguments).catch(refuse);
if (options.help) {
  console.log(USAGE);
  Deno.exit();
}
// Unlike the signal itself, an exit removes the temporary folder.
Deno.addSignalListener("SIGINT", () => Deno.exit(130));
const { schedule, words } = options;
const revision = options.against === undefined
  ? undefined
  : await unpackRevision(options.against).catch(refuse);
const withPeers = !options["no-peers"];

const parts: { name: string; heading: string; run(): Promise<void> }[] = [
  ...ROWS.map((row) => ({
    name: `speed: ${row.name}`,
    heading: SPEED_HEADING,
    run: () =>
      compare(row, [
        ...revision ? [revision(row.atRevision ?? row.ours)] : [],
        ...withPeers ? row.peers : [],
      ], schedule),
  })),
  ...GROWTH.map((growth) => ({
    name: `growth: ${growth.name}`,
    heading: "At ten times the size",
    run: () => grow(growth, schedule),
  })),
  {
    name: "import",
    heading: "Time to import, by the clock",
    run: () => Promise.try(importTime, revision && REVISION_ROOT),
  },
  {
    name: "memory",
    heading: "Resident bytes per peer, at a million peers",
    run: () => peerMemory(revision, withPeers),
  },
  {
    name: "senders",
    heading: "Peak memory that twenty senders of 30 MiB add",
    run: senderMemory,
  },
  {
    name: "inbox",
    heading: "The inbox, with 5,000 messages in a Maildir, beside Mailpit",
    run: inboxSpeed,
  },
  {
    name: "idle",
    heading: "10,000 idle connections",
    run: () => idleCost(revision),
  },
  {
    name: "soak",
    heading: "Clients that reset, half-close or stall",
    run: soak,
  },
];

const has = (name: string, word: string) =>
  name.toLowerCase().includes(word.toLowerCase());
for (const word of words) {
  if (!parts.some(({ name }) => has(name, word))) {
    refuse(new Error(`No part has "${word}" in its name`));
  }
}

let lastHeading;
for (const { name, heading, run } of parts) {
  if (words.length > 0 && !words.some((word) => has(name, word))) continue;
  if (options.list) {
    console.log(name);
    continue;
  }
  if (heading !== lastHeading) console.log(`\n${lastHeading = heading}`);
  await run().catch((error) => {
    console.error(`${name} failed: ${error.message}`);
    Deno.exitCode = 1;
  });
}
