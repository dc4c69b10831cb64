// A copy of a streamed message, so that a proxy can send it a second time.

import {
  mayUseTempFolder,
  openScratchFile,
  writeAll,
} from "../_internal/base/files.ts";
import { allocate, view } from "../_internal/base/bytes.ts";
import type { Budget } from "./_budget.ts";
import { MessageBuffer } from "./_message_buffer.ts";

/** A copy over `SMALL_COPY` stops growing in memory once the server holds `COPIES_SIZE`. */
const SMALL_COPY = 512 * 1024;
const COPIES_SIZE = 32 * 1024 * 1024;
const READ_SIZE = 64 * 1024;

/** The bytes that a proxy's temporary files may hold, all together. */
export const MAX_FILES_SIZE = 4 * 1024 ** 3;

/** It starts in memory and goes on in a temporary file. Without room, it is given up. */
export class MessageCopy {
  /** False once the copy has been given up. */
  isWhole = true;

  readonly #buffer = new MessageBuffer();
  readonly #memory: Budget;
  readonly #disk: Budget;
  #file: Deno.FsFile | undefined;
  #fileSize = 0;

  constructor(memory: Budget, disk: Budget) {
    this.#memory = memory;
    this.#disk = disk;
  }

  /** A copy that `isNeeded` for certain may use all of the memory budget, if it gets no file. */
  async append(bytes: Uint8Array, isNeeded: boolean): Promise<void> {
    if (!this.isWhole) return;
    const isCheap = this.#buffer.size < SMALL_COPY ||
      this.#memory.used + bytes.length <= COPIES_SIZE;
    const isKept = isCheap && this.#hold(bytes) ||
      await this.#write(bytes).catch(() => false) ||
      isNeeded && this.#hold(bytes);
    if (!isKept) this.release();
  }

  /** All of it, in parts that are each valid until the next. */
  async *parts(): AsyncGenerator<Uint8Array> {
    yield* this.#buffer.parts();
    if (!this.#file) return;
    await this.#file.seek(0, Deno.SeekMode.Start);
    const part = allocate(READ_SIZE);
    for (let size; (size = await this.#file.read(part));) {
      yield view(part, 0, size);
    }
  }

  /** Gives up the copy. */
  release(): void {
    if (!this.isWhole) return;
    this.isWhole = false;
    this.#memory.giveBack(this.#buffer.size);
    this.#disk.giveBack(this.#fileSize);
    this.#buffer.release();
    this.#file?.close();
  }

  #hold(bytes: Uint8Array): boolean {
    if (this.#file || !this.#memory.take(bytes.length)) return false;
    this.#buffer.append(bytes);
    return true;
  }

  async #write(bytes: Uint8Array): Promise<boolean> {
    if (!this.#file && !mayUseTempFolder()) return false;
    this.#file ??= await openScratchFile();
    if (!this.#disk.take(bytes.length)) return false;
    this.#fileSize += bytes.length;
    await writeAll(this.#file, bytes);
    return true;
  }
}
