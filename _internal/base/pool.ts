// Allocating an ArrayBuffer costs as much as a system call, so the readers and
// write queues borrow their blocks from here.

import { Buffer } from "node:buffer";

export type Block = Buffer<ArrayBuffer>;

const SMALLEST_BITS = 11;
const LARGEST = 256 * 1024;

/** Free blocks that are kept of each size: 32 MiB of the largest. */
const KEPT_BLOCKS = 128;
const KEPT_BYTES_AT_REST = 1024 * 1024;

/** Free blocks, indexed by the logarithm of their size. */
const free: Block[][] = [];

/** Stands in where no block is held. */
export const NO_BLOCK: Block = Buffer.alloc(0);

/** A block of `size` bytes or more. It holds old data: read what you wrote. */
export function borrow(size: number): Block {
  if (size > LARGEST) return Buffer.allocUnsafeSlow(size);
  const bits = Math.max(SMALLEST_BITS, 32 - Math.clz32(Math.max(size, 1) - 1));
  return free[bits]?.pop() ?? Buffer.allocUnsafeSlow(1 << bits);
}

/** Takes a block back. No view of it, and no read or write, may be live. */
export function giveBack(block: Block): void {
  if (block.length === 0 || block.length > LARGEST) return;
  const list = free[31 - Math.clz32(block.length)] ??= [];
  if (list.length < KEPT_BLOCKS) list.push(block);
}

/** Lets go of what a burst has left behind. */
export function trimPool(): void {
  free.forEach((list, bits) => {
    list.length = Math.min(list.length, KEPT_BYTES_AT_REST >> bits);
  });
}

/** Moves a range to the start of a block of `size`, giving the old one back. */
export function resize(
  block: Block,
  size: number,
  start: number,
  end: number,
): Block {
  const next = borrow(size);
  if (end > start) block.copy(next, 0, start, end);
  giveBack(block);
  return next;
}
