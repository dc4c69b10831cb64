// Messages in memory, and the limit on them.

import { concat, copyOf, view } from "../_internal/base/bytes.ts";
import { type Block, borrow, giveBack } from "../_internal/base/pool.ts";

const FIRST_BLOCK = 8 * 1024;
const LARGEST_BLOCK = 256 * 1024;

/** The bytes that a server's messages may hold in memory, all together. */
export class Budget {
  used = 0;
  readonly #limit: number;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Takes `size` bytes if they are free. They must be given back. */
  take(size: number): boolean {
    if (this.used + size > this.#limit) return false;
    this.used += size;
    return true;
  }

  giveBack(size: number): void {
    this.used -= size;
  }
}

/**
 * A message as it arrives. It gathers in borrowed blocks, so that a message
 * costs one allocation.
 */
export class MessageBuffer {
  size = 0;
  #blocks: Block[] = [];
  #room = 0;

  append(bytes: Uint8Array): void {
    this.size += bytes.length;
    for (let at = 0; at < bytes.length;) {
      if (this.#room === 0) {
        const wanted = Math.max(FIRST_BLOCK, this.size);
        const block = borrow(Math.min(wanted, LARGEST_BLOCK));
        this.#blocks.push(block);
        this.#room = block.length;
      }
      const block = this.#blocks.at(-1)!;
      const size = Math.min(this.#room, bytes.length - at);
      const part = size === bytes.length ? bytes : view(bytes, at, at + size);
      block.set(part, block.length - this.#room);
      this.#room -= size;
      at += size;
    }
  }

  /** Views of what it holds, which are valid until `release`. */
  parts(): Uint8Array[] {
    const last = this.#blocks.length - 1;
    return this.#blocks.map((block, i) =>
      i < last ? block : view(block, 0, block.length - this.#room)
    );
  }

  /** A copy of it all. */
  bytes(): Uint8Array<ArrayBuffer> {
    return this.#blocks.length === 1
      ? copyOf(this.#blocks[0], 0, this.size)
      : concat(this.parts());
  }

  release(): void {
    for (const block of this.#blocks) giveBack(block);
    this.#blocks = [];
    this.size = this.#room = 0;
  }
}
