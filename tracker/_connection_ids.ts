import { sipHash48 } from "./_siphash.ts";
import { getBuiltinModule } from "../_internal/base/builtin.ts";
import { readWord, writeWord } from "./_words.ts";

/** In seconds. BEP 15 asks for two minutes, but some clients keep an id far longer. */
const LIFETIME = 7200;

/** Seconds by which the clock of another tracker with our secret may be ahead. */
const MAX_CLOCK_LEAD = 10;

/**
 * Ids that prove a sender's address, and need no table: 16 bits of the second in
 * which one was issued, and 48 bits of a keyed hash of that second and the address.
 */
export class ConnectionIds {
  readonly #key = crypto.getRandomValues(new Int32Array(4));

  constructor(secret?: string) {
    if (secret === undefined) return;
    const digest = getBuiltinModule("node:crypto").hash(
      "sha256",
      secret,
      "buffer",
    );
    for (let i = 0; i < 4; i++) this.#key[i] = digest.readInt32LE(i * 4);
  }

  issue(ip: string, now: number, into: Uint8Array, at: number): void {
    const second = Math.floor(now / 1000);
    const hash = sipHash48(this.#key, second, ip);
    writeWord(into, at, second << 16 | hash / 2 ** 32);
    writeWord(into, at + 4, hash);
  }

  /** Whether a datagram starts with an id that is good for its sender. */
  isValid(ip: string, now: number, datagram: Uint8Array): boolean {
    const second = Math.floor(now / 1000);
    const high = readWord(datagram, 0);
    const age = (second + MAX_CLOCK_LEAD - (high >>> 16) & 0xffff) -
      MAX_CLOCK_LEAD;
    const hash = (high & 0xffff) * 2 ** 32 + (readWord(datagram, 4) >>> 0);
    return age <= LIFETIME && hash === sipHash48(this.#key, second - age, ip);
  }
}
