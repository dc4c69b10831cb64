import type { Buffer } from "node:buffer";
import { getBuiltinModule } from "node:process";
import { sipHash48 } from "./_siphash.ts";

/** BEP 15 has a tracker accept an id for two minutes. */
const LIFETIME = 120;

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

  issue(ip: string, now: number, into: Buffer, at: number): void {
    const second = Math.floor(now / 1000);
    into.writeUInt16BE(second & 0xffff, at);
    into.writeUIntBE(this.#sign(ip, second), at + 2, 6);
  }

  /** Whether a datagram starts with an id that is good for its sender. */
  isValid(ip: string, now: number, datagram: Buffer): boolean {
    const second = Math.floor(now / 1000);
    const age = second - datagram.readUInt16BE(0) & 0xffff;
    return age <= LIFETIME &&
      datagram.readUIntBE(2, 6) === this.#sign(ip, second - age);
  }

  #sign(ip: string, second: number): number {
    return sipHash48(this.#key, `${second} ${ip}`);
  }
}
