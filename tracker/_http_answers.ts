// The bodies of the HTTP protocol. No I/O.

import { Buffer } from "node:buffer";
import { asBuffer, scratch } from "../_internal/base/bytes.ts";
import { formatIp } from "./_ip.ts";
import { bencode } from "./bencode.ts";
import type { TrackerError } from "./error.ts";
import type { Counts, Sample } from "./store.ts";

export function failureBody({ message, retryIn }: TrackerError): Uint8Array {
  return bencode({
    "failure reason": message,
    "retry in": retryIn === Infinity
      ? "never"
      : retryIn && Math.ceil(retryIn / 60_000),
  });
}

/** Nearly every reply is this one, so it is laid out without `bencode`. */
export function compactBody(sample: Sample, seconds: number): Uint8Array {
  const { seeders, leechers, peers, peers6 } = sample;
  const start = `d8:completei${seeders}e10:incompletei${leechers}e` +
    `8:intervali${seconds}e5:peers${peers.length}:`;
  const middle = peers6.length > 0 ? `6:peers6${peers6.length}:` : "";
  const body = asBuffer(scratch(
    start.length + peers.length + middle.length + peers6.length + 1,
  ));
  let at = body.write(start);
  body.set(peers, at);
  if (middle) {
    at += peers.length;
    body.set(peers6, at + body.write(middle, at));
  }
  body[body.length - 1] = "e".charCodeAt(0);
  return body;
}

export function listBody(sample: Sample, seconds: number): Uint8Array {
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
  const { seeders: complete, leechers: incomplete } = sample;
  return bencode({ complete, incomplete, interval: seconds, peers });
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
