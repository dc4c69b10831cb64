import { scratch } from "../_internal/bytes.ts";
import { NO_BYTES } from "./_counts.ts";
import type { PeerTable } from "./_peer_table.ts";
import type { Counts, PeerUpdate, Sample } from "./store.ts";

function room(size: number): Uint8Array {
  return size === 0 ? NO_BYTES : scratch(size);
}

/**
 * Picks `count` records other than `skipped`. The table is cut into as many runs,
 * from a random place on, and one peer is drawn from each: all are equally likely,
 * and none comes twice.
 */
function draw(
  tableSize: number,
  count: number,
  skipped: number,
  random: () => number,
): number[] {
  const picks: number[] = [];
  const offset = count && Math.floor(random() * tableSize);
  for (let start = 0; picks.length < count;) {
    const end = Math.floor((picks.length + 1) * tableSize / count);
    let peer = offset + start + Math.floor(random() * (end - start));
    if (peer >= tableSize) peer -= tableSize;
    picks.push(peer >= skipped && skipped >= 0 ? peer + 1 : peer);
    start = end;
  }
  return picks;
}

function addressesOf(
  table: PeerTable | undefined,
  picks: number[],
): Uint8Array {
  if (!table) return NO_BYTES;
  const { addressSize } = table;
  const addresses = room(picks.length * addressSize);
  for (let i = 0; i < picks.length; i++) {
    table.copyAddress(picks[i], addresses, i * addressSize);
  }
  return addresses;
}

/** `asker` is the number of the announcing peer's record, or -1. */
export function sample(
  swarm: Counts & { v4?: PeerTable; v6?: PeerTable },
  { address, peerId, numwant, sameFamily, withIds }: PeerUpdate,
  asker: number,
  random: () => number,
): Sample {
  const { v4, v6, seeders, leechers, paused, downloads } = swarm;
  const isV6 = address.length > 6;
  const other = sameFamily ? undefined : isV6 ? v4 : v6;
  const ownSize = ((isV6 ? v6 : v4)?.size ?? 0) - (asker < 0 ? 0 : 1);
  const otherSize = other?.size ?? 0;
  const count = Math.min(numwant, ownSize + otherSize);
  const share = otherSize &&
    Math.floor(count * otherSize / (ownSize + otherSize) + random());
  const ofOwn = draw(ownSize, count - share, asker, random);
  // A client announces from each of its families, under one id (BEP 7).
  const ofOther = draw(otherSize, share, -1, random)
    .filter((peer) => !other!.hasId(peer, peerId));
  const picks4 = isV6 ? ofOther : ofOwn;
  const picks6 = isV6 ? ofOwn : ofOther;
  const peerIds = room(withIds ? (picks4.length + picks6.length) * 20 : 0);
  if (withIds) {
    picks4.forEach((peer, i) => v4!.copyId(peer, peerIds, i * 20));
    picks6.forEach((peer, i) =>
      v6!.copyId(peer, peerIds, (picks4.length + i) * 20)
    );
  }
  const peers = addressesOf(v4, picks4);
  const peers6 = addressesOf(v6, picks6);
  return { seeders, leechers, paused, downloads, peers, peers6, peerIds };
}
