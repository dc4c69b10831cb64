import { Arena } from "./_arena.ts";
import { addCounts, COMPLETED, flagsOf, noCounts, tally } from "./_counts.ts";
import { Pacer } from "./_pacer.ts";
import { PeerTable } from "./_peer_table.ts";
import { sample } from "./_sample.ts";
import type { Counts, Full, PeerUpdate, Sample, Totals } from "./store.ts";

export interface StoredPeer {
  infoHash: string;
  address: Uint8Array;
  peerId: Uint8Array;
  flags: number;
  expires: number;
}

export interface StoredTorrent {
  infoHash: string;
  downloads: number;
  keepUntil: number;
}

/** Hears of every change, so as to save it. */
export interface Journal {
  putPeer(peer: StoredPeer): void;
  dropPeer(infoHash: string, address: Uint8Array): void;
  /** Drops the peers of a swarm whose time had run out by `now`. */
  expirePeers(infoHash: string, now: number): void;
  putTorrent(torrent: StoredTorrent): void;
  dropTorrent(infoHash: string): void;
}

class Swarm implements Counts {
  seeders = 0;
  leechers = 0;
  paused = 0;
  downloads = 0;
  v4: PeerTable | undefined;
  v6: PeerTable | undefined;
  /** No peer needs to be looked at before this. */
  due = Infinity;
  keepUntil = 0;

  /** Whether a peer may have expired, or the swarm itself, if it is empty. */
  isDue(now: number): boolean {
    return now >= this.due || this.due === Infinity;
  }

  tableFor(address: Uint8Array): PeerTable | undefined {
    return address.length > 6 ? this.v6 : this.v4;
  }
}

/** A large swarm is searched for expired peers no more than this often. */
const PEERS_PER_MS = 1000;

/**
 * All swarms, in memory.
 *
 * @internal
 */
export class Swarms {
  readonly totals: Totals = { ...noCounts(), torrents: 0 };
  journal: Journal | undefined;

  readonly #swarms = new Map<string, Swarm>();
  readonly #arena = new Arena();
  readonly #random: () => number;

  constructor(random: () => number = Math.random) {
    this.#random = random;
  }

  announce(update: PeerUpdate): Sample | Full {
    const { infoHash, address, peerId, event, expires, keepUntil } = update;
    const { totals } = this;
    if (event === "stopped") {
      const swarm = this.leave(infoHash, address, update.now);
      return sample(swarm ?? noCounts(), update, -1, this.#random);
    }
    let swarm = this.#find(infoHash, update.now);
    const table = swarm?.tableFor(address);
    let peer = table?.find(address) ?? -1;
    if (!swarm && totals.torrents >= update.maxTorrents) return "maxTorrents";
    if (peer < 0 && totals.seeders + totals.leechers >= update.maxPeers) {
      return "maxPeers";
    }

    swarm ??= this.#create(infoHash);
    const before = peer < 0 ? 0 : table!.flags(peer);
    const flags = flagsOf(update.isSeeder, event) | before & COMPLETED;
    const stored = { infoHash, address, peerId, flags, expires };
    peer = this.#put(swarm, stored, peer);
    if (flags & ~before & COMPLETED) {
      swarm.downloads++;
      totals.downloads++;
    }
    const { downloads } = swarm;
    swarm.keepUntil = keepUntil;
    this.journal?.putPeer(stored);
    if (downloads > 0) {
      this.journal?.putTorrent({ infoHash, downloads, keepUntil });
    }
    return sample(swarm, update, peer, this.#random);
  }

  leave(infoHash: string, address: Uint8Array, now: number): Swarm | undefined {
    const swarm = this.#find(infoHash, now);
    const table = swarm?.tableFor(address);
    const peer = table?.find(address) ?? -1;
    if (!swarm || !table || peer < 0) return swarm;
    this.journal?.dropPeer(infoHash, address);
    this.#remove(swarm, table, [peer]);
    return this.#dropIfSpent(infoHash, swarm, now) ? undefined : swarm;
  }

  scrape(infoHash: string, now: number): Counts {
    const swarm = this.#find(infoHash, now);
    return swarm ? addCounts(noCounts(), swarm) : noCounts();
  }

  async sweep(now: number): Promise<void> {
    let seen = 0;
    const pacer = new Pacer();
    for (const [infoHash, swarm] of this.#swarms) {
      const isDue = swarm.isDue(now);
      if (isDue) this.#find(infoHash, now);
      if ((isDue || ++seen % 256 === 0) && pacer.isDue) await pacer.pause();
    }
  }

  async *list(now: number): AsyncGenerator<[string, Counts]> {
    for (const [infoHash, swarm] of this.#swarms) {
      if (!swarm.isDue(now) || this.#find(infoHash, now)) {
        yield [infoHash, addCounts(noCounts(), swarm)];
      }
    }
  }

  restorePeer(peer: StoredPeer): void {
    const { infoHash } = peer;
    this.#put(this.#swarms.get(infoHash) ?? this.#create(infoHash), peer, -1);
  }

  restoreTorrent({ infoHash, downloads, keepUntil }: StoredTorrent): void {
    const swarm = this.#swarms.get(infoHash) ?? this.#create(infoHash);
    this.totals.downloads += swarm.downloads = downloads;
    swarm.keepUntil = keepUntil;
  }

  #create(infoHash: string): Swarm {
    const swarm = new Swarm();
    this.#swarms.set(infoHash, swarm);
    this.totals.torrents++;
    return swarm;
  }

  /** The swarm without its expired peers, unless nothing is left of it. */
  #find(infoHash: string, now: number): Swarm | undefined {
    const swarm = this.#swarms.get(infoHash);
    if (!swarm) return undefined;
    if (now >= swarm.due) this.#expire(infoHash, swarm, now);
    return this.#dropIfSpent(infoHash, swarm, now) ? undefined : swarm;
  }

  #expire(infoHash: string, swarm: Swarm, now: number): void {
    let soonest = Infinity;
    for (const table of [swarm.v4, swarm.v6]) {
      if (!table) continue;
      const [expired, next] = table.expired(now);
      soonest = Math.min(soonest, next);
      if (expired.length === 0) continue;
      this.journal?.expirePeers(infoHash, now);
      this.#remove(swarm, table, expired);
    }
    const rest = Math.floor((swarm.seeders + swarm.leechers) / PEERS_PER_MS);
    swarm.due = Math.max(soonest, now + rest);
  }

  #dropIfSpent(infoHash: string, swarm: Swarm, now: number): boolean {
    if (swarm.seeders + swarm.leechers > 0) return false;
    swarm.due = Infinity;
    if (swarm.downloads > 0 && now < swarm.keepUntil) return false;
    this.#swarms.delete(infoHash);
    this.totals.torrents--;
    this.totals.downloads -= swarm.downloads;
    if (swarm.downloads > 0) this.journal?.dropTorrent(infoHash);
    return true;
  }

  /** Writes a peer's record, which is new if `peer` is -1. */
  #put(swarm: Swarm, stored: StoredPeer, peer: number): number {
    const { address, flags, expires } = stored;
    const table = address.length > 6
      ? swarm.v6 ??= new PeerTable(this.#arena, 18)
      : swarm.v4 ??= new PeerTable(this.#arena, 6);
    if (peer < 0) peer = table.add(address);
    else this.#count(swarm, table.flags(peer), -1);
    table.set(peer, flags, expires, stored.peerId);
    this.#count(swarm, flags, 1);
    swarm.due = Math.min(swarm.due, expires);
    return peer;
  }

  #remove(swarm: Swarm, table: PeerTable, peers: number[]): void {
    table.remove(peers).forEach((count, flags) =>
      this.#count(swarm, flags, -count)
    );
  }

  #count(swarm: Swarm, flags: number, change: number): void {
    tally(swarm, flags, change);
    tally(this.totals, flags, change);
  }
}
