// What a tracker's peer and an idle connection cost.

import { fillSwarms, holdIdle } from "./loads.ts";
import { missing } from "./needs.ts";
import { deno, output, pause, ROOT } from "./process.ts";
import type { Revision } from "./revision.ts";
import { opentracker, ours, ourTracker, type Side, start } from "./sides.ts";

const PEERS = 1_000_000;
const IDLE = 10_000;
const IDLE_SECONDS = 10;

const withRevision = (side: Side, revision?: Revision): Side[] =>
  revision ? [side, revision(side)] : [side];

async function bytesPerPeer(side: Side, swarms: number): Promise<string> {
  await using stack = new AsyncDisposableStack();
  const server = await start(side, stack);
  await pause(1000);
  const before = server.residentBytes;
  await fillSwarms(server.port, swarms, PEERS / swarms);
  return ((server.residentBytes - before) / PEERS).toFixed(0);
}

export async function peerMemory(
  revision: Revision | undefined,
  withPeers: boolean,
): Promise<void> {
  for (const swarms of [1000, 10_000, 100_000]) {
    const size = PEERS / swarms;
    const figures = [];
    for (const side of withRevision(ourTracker(), revision)) {
      const script = `${side.root ?? ROOT}bench/ours/store.ts`;
      const store = Number(await output(deno(script, swarms, size))) / PEERS;
      const command = await bytesPerPeer(side, swarms);
      figures.push(
        `${side.name} ${command} (the store alone ${store.toFixed(0)})`,
      );
    }
    if (withPeers) {
      figures.push(
        missing(["opentracker"]) ??
          `opentracker ${await bytesPerPeer(opentracker(swarms), swarms)}`,
      );
    }
    console.log(`  swarms of ${size}: ${figures.join("; ")}`);
  }
}

export async function idleCost(revision?: Revision): Promise<void> {
  const servers = { HTTP: ours("hello"), asyncore: ours("echo") };
  for (const [name, today] of Object.entries(servers)) {
    for (const side of withRevision(today, revision)) {
      await using stack = new AsyncDisposableStack();
      const server = await start(side, stack);
      await pause(1000);
      const before = server.residentBytes;
      using _held = await holdIdle(server.port, IDLE);
      const cpuBefore = server.cpuSeconds;
      await pause(IDLE_SECONDS * 1000);
      const percent = (server.cpuSeconds - cpuBefore) / IDLE_SECONDS * 100;
      const each = (server.residentBytes - before) / IDLE / 1024;
      console.log(
        `  ${name}, ${side.name}: ${each.toFixed(1)} KiB each, ` +
          `${percent.toFixed(1)}% of a core`,
      );
    }
  }
}
