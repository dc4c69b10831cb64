// What a peer and an idle connection cost, and whether rude clients leave anything.

import { fillSwarms, holdIdle } from "./loads.ts";
import { missing } from "./needs.ts";
import { deno, output, pause } from "./process.ts";
import { opentracker, ours, ourTracker, type Side } from "./sides.ts";

const PEERS = 1_000_000;
const IDLE = 10_000;
const IDLE_SECONDS = 10;

export const verdict = (isMet: boolean): string => isMet ? "met" : "MISSED";

async function bytesPerPeer(side: Side, swarms: number): Promise<number> {
  await using stack = new AsyncDisposableStack();
  const server = await side.start(stack);
  await pause(1000);
  const before = server.residentBytes;
  await fillSwarms(server.port, swarms, PEERS / swarms);
  return (server.residentBytes - before) / PEERS;
}

export async function peerMemory(): Promise<void> {
  console.log(
    "\nResident bytes per peer, at a million peers (must: 100, aim: 32)",
  );
  for (const swarms of [1000, 10_000, 100_000]) {
    const size = PEERS / swarms;
    const store =
      Number(await output(deno("bench/ours/store.ts", swarms, size))) / PEERS;
    const command = await bytesPerPeer(ourTracker(), swarms);
    const theirs = missing(["opentracker"]) ??
      `opentracker ${
        (await bytesPerPeer(opentracker(swarms), swarms)).toFixed(0)
      }`;
    const show = (bytes: number) =>
      `${bytes.toFixed(0)} ${verdict(bytes <= 100)}`;
    console.log(
      `  swarms of ${size}: the store alone ${show(store)}; the command ${
        show(command)
      }; ${theirs}`,
    );
  }
}

export async function idleCost(): Promise<void> {
  console.log(
    "\n10,000 idle connections (must: under 20 KiB each, and 1% of a core)",
  );
  const servers = { HTTP: ours("hello"), asyncore: ours("echo") };
  for (const [name, side] of Object.entries(servers)) {
    await using stack = new AsyncDisposableStack();
    const server = await side.start(stack);
    await pause(1000);
    const before = server.residentBytes;
    using _held = await holdIdle(server.port, IDLE);
    const start = server.cpuSeconds;
    await pause(IDLE_SECONDS * 1000);
    const percent = (server.cpuSeconds - start) / IDLE_SECONDS * 100;
    const each = (server.residentBytes - before) / IDLE / 1024;
    console.log(
      `  ${name}: ${each.toFixed(1)} KiB each, ${
        percent.toFixed(1)
      }% of a core, ` +
        verdict(each < 20 && percent < 1),
    );
  }
}
