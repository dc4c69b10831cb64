// Fills a memory store directly, and prints how many bytes the process grew by.
// Arguments: swarms, their size.

import { Tracker } from "@batteries/net/tracker";

const [swarms, size] = Deno.args.map(Number);
const tracker = new Tracker();
const peerId = new Uint8Array(20);
const before = Deno.memoryUsage().rss;
for (let port = 1; port <= size; port++) {
  for (let swarm = 0; swarm < swarms; swarm++) {
    tracker.announce({
      protocol: "udp",
      ip: "127.0.0.1",
      path: "",
      infoHash: swarm.toString(16).padStart(40, "0"),
      peerId,
      port,
      left: 1,
      uploaded: 0,
      downloaded: 0,
      numwant: 0,
    });
  }
}
const growth = Deno.memoryUsage().rss - before;
if ((await tracker.stats()).peers !== swarms * size) {
  throw new Error("Peers were lost");
}
console.log(String(growth));
