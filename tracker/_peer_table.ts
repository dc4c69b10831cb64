import { scratch } from "../_internal/base/bytes.ts";
import type { Arena, BlockOwner } from "./_arena.ts";
import { readWord, writeWord } from "./_words.ts";

// A record is 32-bit words: the IP address (1 or 4); the port (16 bits) with the
// flags (3) and the top of the expiry (13); the rest of the expiry; and the peer
// id (5). That is 32 bytes for an IPv4 peer.
const ID_WORDS = 5;
const OTHER_WORDS = 2 + ID_WORDS;

/** Up to here a scan is as fast as an index, which would cost memory. */
const LARGEST_UNINDEXED = 128;

/** Unknown to peers, so that they can't choose ports that collide. */
const SEED = crypto.getRandomValues(new Int32Array(1))[0];

const NO_WORDS = new Int32Array();

/** The address that is being looked for, laid out as a record starts. */
const wanted = new Int32Array(5);

/**
 * The peers of one swarm and address family. Records lie side by side, so that a
 * random pick is one lookup. Behind them a large table keeps a hash index, with
 * linear probing, whose slots hold a record's number plus one.
 */
export class PeerTable implements BlockOwner {
  words: Int32Array = NO_WORDS;
  base = 0;
  rank = 0;
  size = 0;

  readonly #arena: Arena;
  readonly #ipWords: number;
  #capacity = 0;

  constructor(arena: Arena, addressSize: number) {
    this.#arena = arena;
    this.#ipWords = addressSize >> 2;
  }

  get addressSize(): number {
    return this.#ipWords * 4 + 2;
  }

  /** The number of the record with this address, or -1. */
  find(address: Uint8Array): number {
    const { words, size } = this;
    this.#want(address);
    if (this.#slots === 0) {
      const recordSize = this.#ipWords + OTHER_WORDS;
      const port = wanted[this.#ipWords];
      for (
        let peer = 0, at = this.base + this.#ipWords;
        peer < size;
        peer++, at += recordSize
      ) {
        if ((words[at] & 0xffff) === port && this.#isWanted(peer)) return peer;
      }
      return -1;
    }
    for (let slot = this.#home(wanted, 0);; slot = this.#after(slot)) {
      const peer = words[this.#index + slot] - 1;
      if (peer < 0 || this.#isWanted(peer)) return peer;
    }
  }

  add(address: Uint8Array): number {
    if (this.size === this.#capacity) {
      this.#resize(this.#capacityFor(this.size + 1));
    }
    const peer = this.size++;
    const at = this.#at(peer);
    this.#want(address);
    for (let i = 0; i <= this.#ipWords; i++) this.words[at + i] = wanted[i];
    if (this.#slots > 0) this.#link(peer);
    return peer;
  }

  // `expired` and `remove` may meet a whole large swarm before they are compiled,
  // so their loops make no calls.

  /** The records whose time has run out, in falling order, and the next expiry. */
  expired(now: number): [peers: number[], soonest: number] {
    const { words } = this;
    const recordSize = this.#ipWords + OTHER_WORDS;
    const first = this.base + this.#ipWords;
    const peers: number[] = [];
    let soonest = Infinity;
    for (let peer = this.size - 1; peer >= 0; peer--) {
      const at = first + peer * recordSize;
      const expires = (words[at] >> 19) * 2 ** 32 + (words[at + 1] >>> 0);
      if (expires <= now) peers[peers.length] = peer;
      else if (expires < soonest) soonest = expires;
    }
    return [peers, soonest];
  }

  /**
   * Removes records, given in falling order. The last record fills each gap. The
   * result says, for each value of the flags, how many of them had it.
   */
  remove(peers: number[]): number[] {
    const { words, base } = this;
    const recordSize = this.#ipWords + OTHER_WORDS;
    const flagsAt = this.#ipWords;
    const counts = [0, 0, 0, 0, 0, 0, 0, 0];
    // For many records it is cheaper to index the others anew.
    const keepsIndex = this.#slots > 0 && peers.length < this.size / 32;
    for (let i = 0; i < peers.length; i++) {
      const peer = peers[i], last = --this.size;
      const to = base + peer * recordSize, from = base + last * recordSize;
      counts[words[to + flagsAt] >> 16 & 7]++;
      if (keepsIndex) this.#unlink(peer);
      if (peer === last) continue;
      if (keepsIndex) words[this.#index + this.#slotOf(last)] = peer + 1;
      for (let j = 0; j < recordSize; j++) words[to + j] = words[from + j];
    }
    if (this.size < this.#capacity / 2) {
      this.#resize(this.#capacityFor(this.size));
    } else if (!keepsIndex) this.#reindex();
    return counts;
  }

  set(peer: number, flags: number, expires: number, peerId: Uint8Array): void {
    const { words } = this;
    const at = this.#at(peer) + this.#ipWords;
    words[at] = words[at] & 0xffff | flags << 16 | expires / 2 ** 32 << 19;
    words[at + 1] = expires;
    for (let i = 0; i < ID_WORDS; i++) {
      words[at + 2 + i] = readWord(peerId, i * 4);
    }
  }

  flags(peer: number): number {
    return this.words[this.#at(peer) + this.#ipWords] >> 16 & 7;
  }

  /** Looks only at the end of each id, which is random. */
  mayHaveId(peers: number[], peerId: Uint8Array): boolean {
    const { words } = this;
    const recordSize = this.#ipWords + OTHER_WORDS;
    const first = this.base + recordSize - 1;
    const end = readWord(peerId, (ID_WORDS - 1) * 4);
    for (let i = 0; i < peers.length; i++) {
      if (words[first + peers[i] * recordSize] === end) return true;
    }
    return false;
  }

  hasId(peer: number, peerId: Uint8Array): boolean {
    const at = this.#at(peer) + this.#ipWords + 2;
    for (let i = 0; i < ID_WORDS; i++) {
      if (this.words[at + i] !== readWord(peerId, i * 4)) return false;
    }
    return true;
  }

  /** The addresses of some records, in the compact form. */
  addresses(peers: number[]): Uint8Array {
    const { words } = this;
    const ipWords = this.#ipWords;
    const bytes = scratch(peers.length * this.addressSize);
    for (let i = 0, at = 0; i < peers.length; i++) {
      let from = this.#at(peers[i]);
      for (const end = from + ipWords; from < end; at += 4) {
        writeWord(bytes, at, words[from++]);
      }
      bytes[at++] = words[from] >> 8;
      bytes[at++] = words[from];
    }
    return bytes;
  }

  copyId(peer: number, into: Uint8Array, at: number): void {
    const from = this.#at(peer) + this.#ipWords + 2;
    for (let i = 0; i < ID_WORDS; i++) {
      writeWord(into, at + i * 4, this.words[from + i]);
    }
  }

  #at(peer: number): number {
    return this.base + peer * (this.#ipWords + OTHER_WORDS);
  }

  get #index(): number {
    return this.#at(this.#capacity);
  }

  get #slots(): number {
    const capacity = this.#capacity;
    return capacity > LARGEST_UNINDEXED ? capacity + (capacity >> 1) : 0;
  }

  get #blockSize(): number {
    return this.#index - this.base + this.#slots;
  }

  /** Rounds up by at most a quarter, to one of few sizes. */
  #capacityFor(size: number): number {
    const step = 1 << Math.max(0, 29 - Math.clz32(size));
    return Math.ceil(size / step) * step;
  }

  #resize(capacity: number): void {
    const old = { words: this.words, base: this.base, rank: this.rank };
    const oldSize = this.#blockSize;
    const records = old.words.subarray(old.base, this.#at(this.size));
    this.#capacity = capacity;
    if (capacity > 0) {
      this.#arena.allocate(this, this.#blockSize);
      this.words.set(records, this.base);
    } else {
      this.words = NO_WORDS;
    }
    if (oldSize > 0) this.#arena.free(old, oldSize);
    this.#reindex();
  }

  #reindex(): void {
    if (this.#slots === 0) return;
    this.words.fill(0, this.#index, this.#index + this.#slots);
    for (let peer = 0; peer < this.size; peer++) this.#link(peer);
  }

  #want(address: Uint8Array): void {
    const ipWords = this.#ipWords;
    for (let i = 0; i < ipWords; i++) wanted[i] = readWord(address, i * 4);
    wanted[ipWords] = address[ipWords * 4] << 8 | address[ipWords * 4 + 1];
  }

  #isWanted(peer: number): boolean {
    const { words } = this;
    const at = this.#at(peer);
    let i = this.#ipWords;
    if ((words[at + i] & 0xffff) !== wanted[i]) return false;
    while (--i >= 0) if (words[at + i] !== wanted[i]) return false;
    return true;
  }

  #home(words: Int32Array, at: number): number {
    let hash = Math.imul(SEED ^ words[at + this.#ipWords] & 0xffff, 0x9e3779b1);
    for (let i = 0; i < this.#ipWords; i++) {
      hash = Math.imul(hash ^ hash >>> 15 ^ words[at + i], 0x85ebca6b);
    }
    return ((hash ^ hash >>> 13) >>> 1) % this.#slots;
  }

  #after(slot: number): number {
    return slot + 1 < this.#slots ? slot + 1 : 0;
  }

  /** The first slot, from a record's home on, that holds `content`. */
  #slotOf(peer: number, content = peer + 1): number {
    let slot = this.#home(this.words, this.#at(peer));
    while (this.words[this.#index + slot] !== content) slot = this.#after(slot);
    return slot;
  }

  #link(peer: number): void {
    this.words[this.#index + this.#slotOf(peer, 0)] = peer + 1;
  }

  /** The rest of the run is linked again, or the gap would hide it. */
  #unlink(peer: number): void {
    const { words } = this;
    let slot = this.#slotOf(peer);
    words[this.#index + slot] = 0;
    for (let next; (next = words[this.#index + (slot = this.#after(slot))]);) {
      words[this.#index + slot] = 0;
      this.#link(next - 1);
    }
  }
}
