// The bodies of the HTTP protocol. No I/O.

import { Buffer } from "node:buffer";
import { asBuffer, scratch } from "../_internal/base/bytes.ts";
import { formatIp } from "./_ip.ts";
import { bencode } from "./bencode.ts";
import type { TrackerError } from "./error.ts";
import type { Counts, Sample } from "./store.ts";

/** What the reply to an announce says besides the swarm's counts and peers. */
export interface Advice {
  /** Seconds until the next announce. */
  interval: number;
  /** Seconds that a client should wait even if it wants more peers. */
  minInterval: number;
  /** The client's address as the tracker sees it (BEP 24). */
  externalIp: Uint8Array;
}

/** The members of a refusal. BEP 31 gives the retry in minutes. */
export function failureOf({ message, retryIn }: TrackerError): object {
  return {
    "failure reason": message,
    "retry in": retryIn === Infinity
      ? "never"
      : retryIn && Math.ceil(retryIn / 60_000),
  };
}

/** Nearly every reply is this one, so it is laid out without `bencode`. */
export function compactBody(sample: Sample, advice: Advice): Uint8Array {
  const { seeders, leechers, downloads, peers, peers6 } = sample;
  const { interval, minInterval, externalIp } = advice;
  const beforeIp = `d8:completei${seeders}e10:downloadedi${downloads}e` +
    `11:external ip${externalIp.length}:`;
  const start = beforeIp + " ".repeat(externalIp.length) +
    `10:incompletei${leechers}e8:intervali${interval}e` +
    `12:min intervali${minInterval}e5:peers${peers.length}:`;
  const middle = peers6.length > 0 ? `6:peers6${peers6.length}:` : "";
  const body = asBuffer(scratch(
    start.length + peers.length + middle.length + peers6.length + 1,
  ));
  let at = body.write(start);
  body.set(externalIp, beforeIp.length);
  body.set(peers, at);
  if (middle) {
    at += peers.length;
    body.set(peers6, at + body.write(middle, at));
  }
  body[body.length - 1] = "e".charCodeAt(0);
  return body;
}

export function listBody(sample: Sample, advice: Advice): Uint8Array {
  const peers: object[] = [];
  for (
    const [list, size] of [[sample.peers, 6], [sample.peers6, 18]] as const
  ) {
    for (let end = size; end <= list.length; end += size) {
      const id = sample.peerIds.subarray(peers.length * 20).subarray(0, 20);
      peers.push({
        ip: formatIp(list.subarray(end - size, end - 2)),
        port: list[end - 2] << 8 | list[end - 1],
        "peer id": id.length > 0 ? id : undefined,
      });
    }
  }
  return bencode({
    complete: sample.seeders,
    downloaded: sample.downloads,
    "external ip": advice.externalIp,
    incomplete: sample.leechers,
    interval: advice.interval,
    "min interval": advice.minInterval,
    peers,
  });
}

/** The `files` of a scrape, by the raw bytes of each hash. */
export function filesOf(infoHashes: string[], counts: Counts[]): object {
  return Object.fromEntries(infoHashes.map((infoHash, i) => {
    const { seeders, leechers, paused, downloads } = counts[i];
    return [Buffer.from(infoHash, "hex").toString("latin1"), {
      complete: seeders,
      downloaded: downloads,
      downloaders: leechers - paused,
      incomplete: leechers,
    }];
  }));
}
