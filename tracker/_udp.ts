// The UDP protocol (BEP 15 and 41): a datagram in, a datagram out. No I/O.

import { Buffer } from "node:buffer";
import type { NetAddress } from "../_internal/address.ts";
import { asBuffer, scratch } from "../_internal/bytes.ts";
import { ConnectionIds } from "./_connection_ids.ts";
import type { Front } from "./_front.ts";
import { TrackerError } from "./error.ts";
import type { Announce } from "./request.ts";
import type { Counts, Sample } from "./store.ts";

const MAGIC = 0x41727101980n;
const [CONNECT, ANNOUNCE, SCRAPE, ERROR] = [0, 1, 2, 3];
const EVENTS = [
  undefined,
  "completed",
  "started",
  "stopped",
  "paused",
] as const;
const ANNOUNCE_SIZE = 98;

// What fits a packet that needs no fragments: 1,500 bytes, or 1,280 over IPv6.
const MAX_PEERS = 242;
const MAX_PEERS6 = 67;

function startReply(request: Buffer, action: number, size: number): Buffer {
  const reply = asBuffer(scratch(size));
  reply.writeInt32BE(action, 0);
  reply.writeInt32BE(request.readInt32BE(12), 4);
  return reply;
}

function errorReply(request: Buffer, text: string, maxSize = 1024): Buffer {
  const size = Math.min(8 + Buffer.byteLength(text), maxSize);
  const reply = startReply(request, ERROR, size);
  return reply.subarray(0, 8 + reply.write(text, 8));
}

/** An amount that a client doesn't know comes as -1. */
function readAmount(request: Buffer, at: number): number {
  const high = request.readInt32BE(at);
  return high < 0 ? Infinity : high * 2 ** 32 + request.readUInt32BE(at + 4);
}

/** Joins the URL data of BEP 41. Options that are cut short are left out. */
function readPath(request: Buffer): string {
  let path = "";
  for (let at = ANNOUNCE_SIZE; at < request.length && request[at] !== 0;) {
    const type = request[at++];
    if (type === 1) continue;
    const end = at + 1 + request[at];
    if (!(end <= request.length)) break;
    if (type === 2) path += request.toString("latin1", at + 1, end);
    at = end;
  }
  return path;
}

export class UdpProtocol {
  readonly #front: Front;
  readonly #ids: ConnectionIds;

  constructor(front: Front, secret?: string) {
    this.#front = front;
    this.#ids = new ConnectionIds(secret);
  }

  answer(
    datagram: Uint8Array,
    peer: NetAddress,
  ): Uint8Array | undefined | Promise<Uint8Array> {
    if (datagram.length < 16) return undefined;
    const front = this.#front;
    const request = asBuffer(datagram);
    const action = request.readInt32BE(8);
    if (action === CONNECT && request.readBigUInt64BE(0) === MAGIC) {
      const reply = startReply(request, CONNECT, 16);
      this.#ids.issue(peer.hostname, front.now(), reply, 8);
      return reply;
    }
    if (!this.#ids.isValid(peer.hostname, front.now(), request)) {
      front.failures++;
      // The sender may be forged. It gets no more than it sent, and another
      // tracker's error gets nothing, or the two would answer each other for ever.
      if (request.readInt32BE(0) === ERROR) return undefined;
      return errorReply(request, "Invalid connection id", request.length);
    }
    const refuse = ({ message }: Error) => errorReply(request, message);
    if (action === SCRAPE) {
      return front.attempt(
        peer,
        () => this.#scrape(request, peer.hostname),
        (counts) => scrapeReply(request, counts),
        refuse,
      );
    }
    return front.attempt(
      peer,
      () => front.tracker.announce(this.#announceOf(request, peer.hostname)),
      (sample) => announceReply(request, sample, front.seconds),
      refuse,
    );
  }

  #scrape(request: Buffer, ip: string): Promise<Counts[]> {
    const infoHashes = request.toString("hex", 16).match(/.{40}/g) ?? [];
    return this.#front.tracker.scrape({
      protocol: "udp",
      ip,
      path: "",
      infoHashes,
    });
  }

  #announceOf(request: Buffer, ip: string): Announce {
    if (request.readInt32BE(8) !== ANNOUNCE) {
      throw new TrackerError("Invalid action");
    }
    if (request.length < ANNOUNCE_SIZE) {
      throw new TrackerError(`An announce has ${ANNOUNCE_SIZE} bytes`);
    }
    const event = request.readUInt32BE(80);
    if (event >= EVENTS.length) throw new TrackerError("Invalid event");
    const isV6 = ip.includes(":");
    const claims = !isV6 && request.readInt32BE(84) !== 0;
    const numwant = request.readInt32BE(92);
    return {
      protocol: "udp",
      ip: claims
        ? this.#front.claimedIp(ip, request.subarray(84, 88).join("."))
        : ip,
      path: readPath(request),
      infoHash: request.toString("hex", 16, 36),
      peerId: new Uint8Array(request.buffer, request.byteOffset + 36, 20),
      port: request.readUInt16BE(96),
      event: EVENTS[event],
      left: readAmount(request, 64),
      uploaded: readAmount(request, 72),
      downloaded: readAmount(request, 56),
      numwant: numwant < 0
        ? undefined
        : Math.min(numwant, isV6 ? MAX_PEERS6 : MAX_PEERS),
      withIds: false,
    };
  }
}

function announceReply(
  request: Buffer,
  sample: Sample,
  seconds: number,
): Buffer {
  const peers = sample.peers6.length > 0 ? sample.peers6 : sample.peers;
  const reply = startReply(request, ANNOUNCE, 20 + peers.length);
  reply.writeUInt32BE(seconds, 8);
  reply.writeUInt32BE(sample.leechers, 12);
  reply.writeUInt32BE(sample.seeders, 16);
  reply.set(peers, 20);
  return reply;
}

function scrapeReply(request: Buffer, counts: Counts[]): Buffer {
  const reply = startReply(request, SCRAPE, 8 + counts.length * 12);
  counts.flatMap((
    { seeders, downloads, leechers },
  ) => [seeders, downloads, leechers])
    .forEach((count, i) => reply.writeUInt32BE(count, 8 + i * 4));
  return reply;
}
