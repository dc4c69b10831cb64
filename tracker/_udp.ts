// The UDP protocol (BEP 15 and 41): a datagram in, a datagram out. No I/O.

import { Buffer } from "node:buffer";
import type { NetAddress } from "../_internal/base/address.ts";
import { asBuffer, latin1, scratch, view } from "../_internal/base/bytes.ts";
import { ConnectionIds } from "./_connection_ids.ts";
import type { Rules } from "./_rules.ts";
import { readWord, writeWord } from "./_words.ts";
import { type BaseTracker, rulesOf } from "./base_tracker.ts";
import { TrackerError } from "./error.ts";
import type { Announce } from "./request.ts";
import type { Counts, Sample } from "./store.ts";

const MAGIC = [0x417, 0x27101980];
const [CONNECT, ANNOUNCE, SCRAPE, ERROR] = [0, 1, 2, 3];
const EVENTS = [
  undefined,
  "completed",
  "started",
  "stopped",
  "paused",
] as const;
const ANNOUNCE_SIZE = 98;

/** Made once, so that a flood of bad ids costs no stack traces. */
const INVALID_ID = new TrackerError("Invalid connection id");

// What fits a packet that needs no fragments: 1,500 bytes, or 1,280 over IPv6.
const MAX_PEERS = 242;
const MAX_PEERS6 = 67;

function startReply(
  request: Uint8Array,
  action: number,
  size: number,
): Uint8Array {
  const reply = scratch(size);
  writeWord(reply, 0, action);
  writeWord(reply, 4, readWord(request, 12));
  return reply;
}

function errorReply(
  request: Uint8Array,
  text: string,
  maxSize = 1024,
): Uint8Array {
  const size = Math.min(8 + Buffer.byteLength(text), maxSize);
  const reply = startReply(request, ERROR, size);
  return reply.subarray(0, 8 + asBuffer(reply).write(text, 8));
}

/** An amount that a client doesn't know comes as -1. */
function readAmount(request: Uint8Array, at: number): number | undefined {
  const high = readWord(request, at);
  return high < 0
    ? undefined
    : high * 2 ** 32 + (readWord(request, at + 4) >>> 0);
}

/** Joins the URL data of BEP 41. Options that are cut short are left out. */
function readPath(request: Uint8Array): string {
  let path = "";
  for (let at = ANNOUNCE_SIZE; at < request.length && request[at] !== 0;) {
    const type = request[at++];
    if (type === 1) continue;
    const end = at + 1 + request[at];
    if (!(end <= request.length)) break;
    if (type === 2) path += latin1(request, at + 1, end);
    at = end;
  }
  return path;
}

export class UdpProtocol {
  readonly #tracker: BaseTracker;
  readonly #rules: Rules;
  readonly #ids: ConnectionIds;

  constructor(tracker: BaseTracker, secret?: string) {
    this.#tracker = tracker;
    this.#rules = rulesOf(tracker);
    this.#ids = new ConnectionIds(secret);
  }

  answer(
    request: Uint8Array,
    peer: NetAddress,
  ): Uint8Array | undefined | Promise<Uint8Array> {
    // No reply can be sent to port 0.
    if (request.length < 16 || peer.port === 0) return undefined;
    const rules = this.#rules;
    const action = readWord(request, 8);
    if (
      action === CONNECT &&
      MAGIC.every((word, i) => readWord(request, i * 4) === word)
    ) {
      const reply = startReply(request, CONNECT, 16);
      this.#ids.issue(peer.hostname, rules.now(), reply, 8);
      return reply;
    }
    if (!this.#ids.isValid(peer.hostname, rules.now(), request)) {
      const { message } = rules.refusalFor(INVALID_ID, peer);
      // The sender may be forged. It gets no more than it sent, and another
      // tracker's error gets nothing, or the two would answer each other for ever.
      if (readWord(request, 0) === ERROR) return undefined;
      return errorReply(request, message, request.length);
    }
    const refuse = ({ message }: Error) => errorReply(request, message);
    if (action === SCRAPE) {
      return rules.attempt(
        peer,
        () => this.#scrape(request, peer.hostname),
        (counts) => scrapeReply(request, counts),
        refuse,
      );
    }
    return rules.attempt(
      peer,
      () => this.#tracker.announce(this.#announceOf(request, peer.hostname)),
      (sample) => announceReply(request, sample, rules.seconds()),
      refuse,
    );
  }

  #scrape(request: Uint8Array, ip: string): Promise<Counts[]> {
    const infoHashes = view(request, 16).toHex().match(/.{40}/g) ?? [];
    return this.#tracker.scrape({ protocol: "udp", ip, path: "", infoHashes });
  }

  #announceOf(request: Uint8Array, ip: string): Announce {
    if (readWord(request, 8) !== ANNOUNCE) {
      throw new TrackerError("Invalid action");
    }
    if (request.length < ANNOUNCE_SIZE) {
      throw new TrackerError(`An announce has ${ANNOUNCE_SIZE} bytes`);
    }
    const event = readWord(request, 80) >>> 0;
    if (event >= EVENTS.length) throw new TrackerError("Invalid event");
    const isV6 = ip.includes(":");
    const claims = !isV6 && readWord(request, 84) !== 0;
    const numwant = readWord(request, 92);
    return {
      protocol: "udp",
      ip: claims
        ? this.#rules.peerIp(ip, null, request.subarray(84, 88).join("."))
        : ip,
      path: readPath(request),
      infoHash: view(request, 16, 36).toHex(),
      peerId: view(request, 36, 56),
      port: request[96] << 8 | request[97],
      event: EVENTS[event],
      left: readAmount(request, 64) ?? Infinity,
      uploaded: readAmount(request, 72) ?? 0,
      downloaded: readAmount(request, 56) ?? 0,
      numwant: numwant < 0
        ? undefined
        : Math.min(numwant, isV6 ? MAX_PEERS6 : MAX_PEERS),
      key: EVENTS[event] === "completed"
        ? view(request, 88, 92).toHex()
        : undefined,
      withIds: false,
    };
  }
}

function announceReply(
  request: Uint8Array,
  sample: Sample,
  seconds: number,
): Uint8Array {
  const peers = sample.peers6.length > 0 ? sample.peers6 : sample.peers;
  const reply = startReply(request, ANNOUNCE, 20 + peers.length);
  writeWord(reply, 8, seconds);
  writeWord(reply, 12, sample.leechers);
  writeWord(reply, 16, sample.seeders);
  reply.set(peers, 20);
  return reply;
}

function scrapeReply(request: Uint8Array, counts: Counts[]): Uint8Array {
  const reply = startReply(request, SCRAPE, 8 + counts.length * 12);
  counts.flatMap((
    { seeders, downloads, leechers },
  ) => [seeders, downloads, leechers])
    .forEach((count, i) => writeWord(reply, 8 + i * 4, count));
  return reply;
}
