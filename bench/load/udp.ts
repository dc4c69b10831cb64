// Announces over UDP, 64 at a time. Arguments: port, swarms, their size, seconds.
// For 0 seconds it announces each peer once; otherwise, peers at random.

import { Buffer } from "node:buffer";
import { hashOf } from "../loads.ts";

const IN_FLIGHT = 64;
const WANTED = 30;

const [port, swarms, size, seconds] = Deno.args.map(Number);
const to = { transport: "udp", hostname: "127.0.0.1", port } as const;
const socket = Deno.listenDatagram({ ...to, port: 0 });
const reply = Buffer.alloc(2048);

await socket.send(Buffer.from("00000417271019800000000000000000", "hex"), to);
await socket.receive(reply);
const requests = Array.from({ length: IN_FLIGHT }, () => {
  const request = Buffer.alloc(98);
  reply.copy(request, 0, 8, 16);
  request.writeUInt32BE(1, 8);
  request.writeUInt32BE(1, 68);
  request.writeUInt32BE(seconds ? WANTED : 0, 92);
  return request;
});

const hashes = Array.from(
  { length: swarms },
  (_, swarm) => Buffer.from(hashOf(swarm)),
);
const total = swarms * size;
const end = performance.now() + seconds * 1000;
const sentAt: number[] = [];
const latencies: number[] = [];
let sent = 0;

function send(lane: number): void {
  if (seconds ? performance.now() > end : sent === total) return;
  const peer = seconds ? Math.floor(Math.random() * total) : sent;
  const request = requests[lane];
  request.writeUInt32BE(lane, 12);
  request.set(hashes[peer % swarms], 16);
  request.writeUInt32BE(peer, 52);
  request.writeUInt16BE(1 + Math.floor(peer / swarms), 96);
  sentAt[lane] = performance.now();
  sent++;
  socket.send(request, to);
}

for (let lane = 0; lane < IN_FLIGHT; lane++) send(lane);
while (latencies.length < sent) {
  const [{ length }] = await socket.receive(reply);
  const isRight = reply.readUInt32BE(0) === 1 &&
    (!seconds || length === 20 + WANTED * 6);
  if (!isRight) {
    throw new Error(`Wrong reply: ${reply.toString("hex", 0, length)}`);
  }
  const lane = reply.readUInt32BE(4);
  latencies.push(performance.now() - sentAt[lane]);
  send(lane);
}
socket.close();
const p99 = Float64Array.from(latencies).sort()[Math.floor(sent * 0.99)];
console.log(JSON.stringify({ replies: sent, p99 }));
