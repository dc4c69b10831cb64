// Announces over UDP. Arguments: port, swarms, their size, seconds.
// For 0 seconds it announces each peer once; otherwise, peers at random.
//
// It has to outrun every server, so it calls libc directly, and has the kernel cut
// one `send` into a burst of datagrams (UDP_SEGMENT, see udp(7)).

import { Buffer } from "node:buffer";
import { hashOf } from "../loads.ts";

const BURST = 32;
const BURSTS_IN_FLIGHT = 4;
const REQUEST_SIZE = 98;
const REPLY_ROOM = 256;
const WANTED = 30;
const REPLY_TIMEOUT_SECONDS = 10n;

const [AF_INET, SOCK_DGRAM] = [2, 2];
const [SOL_SOCKET, SO_RCVBUF, SO_RCVTIMEO] = [1, 8, 20];
const [SOL_UDP, UDP_SEGMENT] = [17, 103];

const libc = Deno.dlopen("libc.so.6", {
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  connect: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  setsockopt: {
    parameters: ["i32", "i32", "i32", "buffer", "u32"],
    result: "i32",
  },
  send: { parameters: ["i32", "buffer", "u32", "i32"], result: "i32" },
  recvmmsg: {
    parameters: ["i32", "buffer", "u32", "i32", "pointer"],
    result: "i32",
  },
}).symbols;

function checked(result: number, call: string): number {
  if (result < 0) throw new Error(`${call} failed`);
  return result;
}

const [port, swarms, size, seconds] = Deno.args.map(Number);
const socket = checked(libc.socket(AF_INET, SOCK_DGRAM, 0), "socket");
// A little-endian `sockaddr_in` for 127.0.0.1.
const address = new Uint8Array(16);
address.set([AF_INET, 0, port >> 8, port & 255, 127, 0, 0, 1]);
checked(libc.connect(socket, address, address.length), "connect");

function setOption(level: number, name: number, value: BufferSource): void {
  const result = libc.setsockopt(socket, level, name, value, value.byteLength);
  checked(result, `setting socket option ${name}`);
}
setOption(SOL_SOCKET, SO_RCVTIMEO, BigInt64Array.of(REPLY_TIMEOUT_SECONDS, 0n));
// The default is too small for all the replies in flight.
setOption(SOL_SOCKET, SO_RCVBUF, Int32Array.of(1 << 20));
setOption(SOL_UDP, UDP_SEGMENT, Int32Array.of(REQUEST_SIZE));

// For each reply, a 64-bit `iovec` (address, size), and an `mmsghdr` that has the
// iovec's address at byte 16, their count at 24 and the reply's length at 56.
const replies = Buffer.from(new ArrayBuffer(BURST * REPLY_ROOM));
const vectors = new BigUint64Array(BURST * 2);
const headers = Buffer.from(new ArrayBuffer(BURST * 64));
// Pointers don't keep what they point at from being collected.
Object.assign(headers, { vectors });
const addressOf = (data: BufferSource) =>
  Deno.UnsafePointer.value(Deno.UnsafePointer.of(data));
for (let i = 0; i < BURST; i++) {
  vectors.set(
    [addressOf(replies.subarray(i * REPLY_ROOM)), BigInt(REPLY_ROOM)],
    i * 2,
  );
  headers.writeBigUInt64LE(addressOf(vectors.subarray(i * 2)), i * 64 + 16);
  headers.writeBigUInt64LE(1n, i * 64 + 24);
}

const send = (bytes: Uint8Array<ArrayBuffer>, length: number) =>
  checked(libc.send(socket, bytes, length, 0), "send");
function receive(count: number): void {
  const received = libc.recvmmsg(socket, headers, count, 0, null);
  if (received !== count) throw new Error("A request got no reply");
}

send(Uint8Array.fromHex("00000417271019800000000000000000"), 16);
receive(1);
const burst = Buffer.alloc(BURST * REQUEST_SIZE);
for (let at = 0; at < burst.length; at += REQUEST_SIZE) {
  replies.copy(burst, at, 8, 16);
  burst.writeUInt32BE(1, at + 8);
  burst.writeUInt32BE(1, at + 68);
  burst.writeUInt32BE(seconds ? WANTED : 0, at + 92);
}

const hashes = Array.from(
  { length: swarms },
  (_, swarm) => Buffer.from(hashOf(swarm)),
);
const total = swarms * size;
const end = performance.now() + seconds * 1000;
/** When each burst went out. A request's transaction id is its burst's index. */
const sentAt: number[] = [];
/** For each `BURST` of replies, from its first one's request to its last one. */
const latencies: number[] = [];
let sent = 0;

function sendBurst(): void {
  const now = performance.now();
  if (seconds ? now > end : sent === total) return;
  const length = Math.min(BURST, seconds ? BURST : total - sent) * REQUEST_SIZE;
  for (let at = 0; at < length; at += REQUEST_SIZE, sent++) {
    const peer = seconds ? Math.floor(Math.random() * total) : sent;
    burst.writeUInt32BE(sentAt.length, at + 12);
    burst.set(hashes[peer % swarms], at + 16);
    burst.writeUInt32BE(peer, at + 52);
    burst.writeUInt16BE(1 + Math.floor(peer / swarms), at + 96);
  }
  sentAt.push(now);
  send(burst, length);
}

for (let i = 0; i < BURSTS_IN_FLIGHT; i++) sendBurst();
for (let received = 0; received < sent; received += BURST) {
  const count = Math.min(BURST, sent - received);
  receive(count);
  for (let i = 0, at = 0; i < count; i++, at += REPLY_ROOM) {
    const length = headers.readUInt32LE(i * 64 + 56);
    const isRight = replies.readUInt32BE(at) === 1 &&
      replies.readUInt32BE(at + 4) < sentAt.length &&
      (!seconds || length === 20 + WANTED * 6);
    if (!isRight) {
      throw new Error(
        `Wrong reply: ${replies.toString("hex", at, at + length)}`,
      );
    }
  }
  latencies.push(performance.now() - sentAt[replies.readUInt32BE(4)]);
  sendBurst();
}
const p99 =
  Float64Array.from(latencies).sort()[Math.floor(latencies.length * 0.99)];
console.log(JSON.stringify({ replies: sent, p99 }));
