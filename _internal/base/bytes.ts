import { Buffer } from "node:buffer";

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** Bytes as they are, and text as UTF-8. */
export function toBytes(data: Uint8Array | string): Uint8Array {
  if (typeof data === "string") return encoder.encode(data);
  if (data instanceof Uint8Array) return data;
  throw new TypeError(
    `Cannot write ${Deno.inspect(data)}: expected a string or a Uint8Array`,
  );
}

/** Like `subarray`, but never a `Buffer`, whose `slice` does not copy. */
export function view<T extends ArrayBufferLike>(
  bytes: Uint8Array<T>,
  start: number,
  end: number = bytes.length,
): Uint8Array<T> {
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start);
}

let hasPrimedMalloc = false;

/** Room for `length` bytes, all of which the caller must overwrite. */
export function allocate(length: number): Uint8Array<ArrayBuffer> {
  if (length < 16384) return new Uint8Array(length);
  // glibc hands freed memory back to the kernel, and faulting it in again costs
  // ten times the copy. Once it has freed a block this large, it keeps twice that.
  if (!hasPrimedMalloc) {
    hasPrimedMalloc = true;
    new ArrayBuffer(24 * 1024 * 1024).transfer(0);
  }
  return new Uint8Array(Buffer.allocUnsafeSlow(length).buffer, 0, length);
}

const SLAB_SIZE = 16 * 1024;
let slab = new ArrayBuffer(0);
let slabUsed = 0;

/**
 * Zeroed room for short-lived bytes. It shares a buffer, which costs far less.
 * The buffer is small, because one piece that is kept keeps all of it.
 */
export function scratch(length: number): Uint8Array<ArrayBuffer> {
  if (length > SLAB_SIZE / 4) return new Uint8Array(length);
  if (slabUsed + length > slab.byteLength) {
    slab = new ArrayBuffer(SLAB_SIZE);
    slabUsed = 0;
  }
  slabUsed += length;
  return new Uint8Array(slab, slabUsed - length, length);
}

/** A copy of a range that shares no memory with anything else. */
export function copyOf(
  bytes: Uint8Array,
  start = 0,
  end: number = bytes.length,
): Uint8Array<ArrayBuffer> {
  const copy = allocate(end - start);
  copy.set(view(bytes, start, end));
  return copy;
}

export function concat(parts: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  const whole = allocate(parts.reduce((sum, part) => sum + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

/** The same memory, with `Buffer`'s methods. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return bytes instanceof Buffer
    ? bytes
    : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** A byte string: one character per byte. */
export function latin1(
  bytes: Uint8Array,
  start = 0,
  end: number = bytes.length,
): string {
  return asBuffer(bytes).toString("latin1", start, end);
}

/** The bytes of a byte string. */
export function fromLatin1(text: string): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

/** UTF-8 as text, with U+FFFD for what is not UTF-8. */
export function utf8(bytes: Uint8Array): string {
  return decoder.decode(bytes);
}

export function isAscii(text: string): boolean {
  return !/[\x80-\uffff]/.test(text);
}

/**
 * A place at or before the first `byte` of a range, found 16 bytes at a time.
 * A word holds the byte if, once that is masked out, it holds a zero.
 */
function skipToward(
  bytes: Uint8Array,
  byte: number,
  start: number,
  end: number,
): number {
  for (; (bytes.byteOffset + start) % 4 !== 0; start++) {
    if (bytes[start] === byte) return start;
  }
  const words = new Int32Array(
    bytes.buffer,
    bytes.byteOffset + start,
    end - start >> 2,
  );
  const mask = Math.imul(byte, 0x01010101);
  let i = 0;
  for (const last = words.length - 4; i <= last; i += 4) {
    const a = words[i] ^ mask, b = words[i + 1] ^ mask;
    const c = words[i + 2] ^ mask, d = words[i + 3] ^ mask;
    const zeros = a - 0x01010101 & ~a | b - 0x01010101 & ~b |
      c - 0x01010101 & ~c | d - 0x01010101 & ~d;
    if (zeros & 0x80808080) break;
  }
  return start + i * 4;
}

/**
 * Where the byte string `needle` first stands in a range, or -1.
 *
 * V8's string search is 20 times as fast as `Buffer.indexOf`, decoding
 * included. The window grows so that an early match decodes little. What lacks
 * the needle's last byte, as base64 lacks a dot, is not decoded at all.
 */
export function indexOf(
  bytes: Uint8Array,
  needle: string,
  start = 0,
  end: number = bytes.length,
): number {
  const buffer = asBuffer(bytes);
  const last = needle.length - 1;
  for (let size = 256; end - start > last; size = Math.min(size * 4, 65536)) {
    if (size > 256 && end - start - last > 1024) {
      start = skipToward(bytes, needle.charCodeAt(last), start + last, end) -
        last;
    }
    const stop = Math.min(end, start + size + last);
    const at = buffer.toString("latin1", start, stop).indexOf(needle);
    if (at >= 0) return start + at;
    start += size;
  }
  return -1;
}
