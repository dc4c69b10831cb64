import { Buffer } from "node:buffer";
import { NO_BYTES } from "./_counts.ts";
import type { PeerTable } from "./_peer_table.ts";
import type { Counts, PeerUpdate, Sample } from "./store.ts";

function room(size: number): Uint8Array {
  return size === 0 ? NO_BYTES : Buffer.allocUnsafe(size);
}

/**
 * Copies out `count` peers other than `skipped`. The table is cut into as many
 * runs, from a random place on, and one peer is drawn from each: all are equally
 * likely, and none comes twice.
 */
function draw(
  table: PeerTable | undefined,
  count: number,
  skipped: number,
  ids: Uint8Array,
  random: () => number,
): Uint8Array {
  if (!table || count === 0) return NO_BYTES;
  const { addressSize } = table;
  const addresses = room(count * addressSize);
  const size = table.size - (skipped < 0 ? 0 : 1);
  const offset = Math.floor(random() * size);
  for (let i = 0, start = 0; i < count; i++) {
    const end = Math.floor((i + 1) * size / count);
    let peer = offset + start + Math.floor(random() * (end - start));
    if (peer >= size) peer -= size;
    if (peer >= skipped && skipped >= 0) peer++;
    table.copyAddress(peer, addresses, i * addressSize);
    if (ids.length > 0) table.copyId(peer, ids, i * 20);
    start = end;
  }
  return addresses;
}

/** `asker` is the number of the announcing peer's record, or -1. */
export function sample(
  swarm: Counts & { v4?: PeerTable; v6?: PeerTable },
  { address, numwant, sameFamily, withIds }: PeerUpdate,
  asker: number,
  random: () => number,
): Sample {
  const { v4, v6, seeders, leechers, paused, downloads } = swarm;
  const isV6 = address.length > 6;
  const own = ((isV6 ? v6 : v4)?.size ?? 0) - (asker < 0 ? 0 : 1);
  const other = sameFamily ? 0 : (isV6 ? v4 : v6)?.size ?? 0;
  const count = Math.min(numwant, own + other);
  const ofOther = other && Math.floor(count * other / (own + other) + random());
  const count6 = isV6 ? count - ofOther : ofOther;
  const count4 = count - count6;
  const peerIds = room(withIds ? count * 20 : 0);
  const ids6 = withIds ? peerIds.subarray(count4 * 20) : NO_BYTES;
  const peers = draw(v4, count4, isV6 ? -1 : asker, peerIds, random);
  const peers6 = draw(v6, count6, isV6 ? asker : -1, ids6, random);
  return { seeders, leechers, paused, downloads, peers, peers6, peerIds };
}
