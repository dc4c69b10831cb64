import { concat, scratch } from "../_internal/base/bytes.ts";
import { NO_BYTES } from "./_counts.ts";
import type { PeerTable } from "./_peer_table.ts";
import type { Counts, PeerUpdate, Sample } from "./store.ts";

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
  const picks = new Array<number>(count);
  const offset = Math.floor(random() * tableSize);
  // Marsaglia's xorshift makes the other draws from one, at a fraction of the cost.
  let bits = random() * 2 ** 32 | 1;
  const runLength = tableSize / count;
  for (let i = 0, start = 0; i < count; i++) {
    bits ^= bits << 13;
    bits ^= bits >>> 17;
    bits ^= bits << 5;
    const end = (i + 1) * runLength | 0;
    let peer = offset + start + ((bits >>> 1) * 2 ** -31 * (end - start) | 0);
    if (peer >= tableSize) peer -= tableSize;
    picks[i] = peer >= skipped && skipped >= 0 ? peer + 1 : peer;
    start = end;
  }
  return picks;
}

/** Picks beyond those wanted, to stand in for the asker's other addresses. */
const SPARE_PICKS = 8;

/** A client announces from each of its addresses under one id, and needs none of them. */
function drawOthers(
  table: PeerTable | undefined,
  count: number,
  asker: number,
  peerId: Uint8Array,
  random: () => number,
): number[] {
  if (!table || count === 0) return [];
  const size = table.size - (asker < 0 ? 0 : 1);
  const picks = draw(size, count, asker, random);
  if (!table.mayHaveId(picks, peerId)) return picks;
  return draw(size, Math.min(size, count + SPARE_PICKS), asker, random)
    .filter((peer) => !table.hasId(peer, peerId)).slice(0, count);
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
  const own = isV6 ? v6 : v4;
  const other = sameFamily ? undefined : isV6 ? v4 : v6;
  const ownSize = (own?.size ?? 0) - (asker < 0 ? 0 : 1);
  const otherSize = other?.size ?? 0;
  const count = Math.min(numwant, ownSize + otherSize);
  const share = otherSize &&
    Math.floor(count * otherSize / (ownSize + otherSize) + random());
  const ofOwn = drawOthers(own, count - share, asker, peerId, random);
  const ofOther = drawOthers(other, share, -1, peerId, random);
  const picks4 = isV6 ? ofOther : ofOwn;
  const picks6 = isV6 ? ofOwn : ofOther;
  const peerIds = withIds
    ? scratch((picks4.length + picks6.length) * 20)
    : NO_BYTES;
  if (withIds) {
    picks4.forEach((peer, i) => v4!.copyId(peer, peerIds, i * 20));
    picks6.forEach((peer, i) =>
      v6!.copyId(peer, peerIds, (picks4.length + i) * 20)
    );
  }
  const peers = picks4.length > 0 ? v4!.addresses(picks4) : NO_BYTES;
  const peers6 = picks6.length > 0 ? v6!.addresses(picks6) : NO_BYTES;
  return { seeders, leechers, paused, downloads, peers, peers6, peerIds };
}

function hasPortZero(list: Uint8Array, size: number): boolean {
  for (let end = size; end <= list.length; end += size) {
    if ((list[end - 2] | list[end - 1]) === 0) return true;
  }
  return false;
}

/** A peer on port 0 takes no connections, so it is counted but not handed out. */
export function withoutPortZero(picked: Sample): Sample {
  const { peers, peers6, peerIds } = picked;
  if (!hasPortZero(peers, 6) && !hasPortZero(peers6, 18)) return picked;
  const ids: Uint8Array[] = [];
  let idAt = 0;
  const filter = (list: Uint8Array, size: number) => {
    const kept: Uint8Array[] = [];
    for (let at = 0; at < list.length; at += size, idAt += 20) {
      const address = list.subarray(at, at + size);
      if (hasPortZero(address, size)) continue;
      kept.push(address);
      ids.push(peerIds.subarray(idAt, idAt + 20));
    }
    return concat(kept);
  };
  const lists = { peers: filter(peers, 6), peers6: filter(peers6, 18) };
  return { ...picked, ...lists, peerIds: concat(ids) };
}
