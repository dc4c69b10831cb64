// SipHash-2-4 (Aumasson and Bernstein, 2012), a keyed hash made for short inputs.
// A call into node:crypto would add a tenth to the cost of an announce.

/** The state's four 64-bit words, each as its low half and then its high one. */
const v = new Int32Array(8);
const START = [
  [0x70736575, 0x736f6d65],
  [0x6e646f6d, 0x646f7261],
  [0x6e657261, 0x6c796765],
  [0x79746573, 0x74656462],
].flat();

/** `a += b`, then `b = rotateLeft(b, bits) ^ a`. */
function mix(a: number, b: number, bits: number): void {
  const low = v[b], high = v[b + 1];
  const sum = v[a] + low | 0;
  v[a + 1] += high + ((v[a] & low | (v[a] | low) & ~sum) >>> 31);
  v[a] = sum;
  v[b] = (low << bits | high >>> 32 - bits) ^ sum;
  v[b + 1] = (high << bits | low >>> 32 - bits) ^ v[a + 1];
}

function swapHalves(a: number): void {
  const low = v[a];
  v[a] = v[a + 1];
  v[a + 1] = low;
}

function rounds(count: number): void {
  while (count-- > 0) {
    mix(0, 2, 13);
    swapHalves(0);
    mix(4, 6, 16);
    mix(0, 6, 21);
    mix(4, 2, 17);
    swapHalves(4);
  }
}

/** Four bytes of a byte string, little-endian. Past its end they are zero. */
function wordAt(text: string, at: number): number {
  let word = 0;
  for (let i = Math.min(at + 4, text.length) - 1; i >= at; i--) {
    word = word << 8 | text.charCodeAt(i);
  }
  return word;
}

/**
 * The low 48 bits of the hash of a message, under a key of four words. The
 * message is the four bytes of `head`, little-endian, and then a byte string.
 */
export function sipHash48(key: Int32Array, head: number, text: string): number {
  for (let i = 0; i < 8; i++) v[i] = START[i] ^ key[i & 3];
  for (let at = -4; at <= text.length; at += 8) {
    const low = at < 0 ? head : wordAt(text, at);
    const high = wordAt(text, at + 4) |
      (at + 8 > text.length ? text.length + 4 << 24 : 0);
    v[6] ^= low;
    v[7] ^= high;
    rounds(2);
    v[0] ^= low;
    v[1] ^= high;
  }
  v[4] ^= 0xff;
  rounds(4);
  const high = (v[1] ^ v[3] ^ v[5] ^ v[7]) & 0xffff;
  return high * 2 ** 32 + ((v[0] ^ v[2] ^ v[4] ^ v[6]) >>> 0);
}
