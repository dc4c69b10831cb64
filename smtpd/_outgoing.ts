// A message on its way to the next server.

import { allocate, fromLatin1, view } from "../_internal/base/bytes.ts";
import {
  mayUseTempFolder,
  openScratchFile,
  writeAll,
} from "../_internal/base/files.ts";
import { MAX_HEADER_SIZE, parseHeader } from "./_header.ts";
import { type Budget, MessageBuffer } from "./_message_buffer.ts";
import { MAX_LINE } from "./_stuffing.ts";

type Pieces = AsyncIterator<Uint8Array, undefined>;

/** Bytes that are read before anything is sent. They hold most headers. */
const START_SIZE = 64 * 1024;
const PIECE_SIZE = 64 * 1024;

/** A copy over `SMALL_COPY` stops growing in memory once the server holds `COPIES_SIZE`. */
const SMALL_COPY = 512 * 1024;
const COPIES_SIZE = 32 * 1024 * 1024;

/** The bytes that a proxy's temporary files may hold, all together. */
export const MAX_FILES_SIZE = 4 * 1024 ** 3;

/**
 * A copy of a streamed message, so that a proxy can send it a second time. It starts
 * in memory and goes on in a temporary file. Without room, it is given up.
 */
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
    const part = allocate(PIECE_SIZE);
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

function* slicesOf(bytes: Uint8Array): Generator<Uint8Array> {
  for (let at = 0; at < bytes.length; at += PIECE_SIZE) {
    yield view(bytes, at, Math.min(bytes.length, at + PIECE_SIZE));
  }
}

/** A message that can be read from its start more than once, within limits. */
export class Outgoing {
  /** Why the stream failed, if it did. */
  failure: { error: unknown } | undefined;
  /** The header's fields, which may be changed before the message is sent. */
  fields: string[];
  readonly headerSize: number;

  /** The whole body, or the start of a stream's, if there is one. */
  readonly #start: Uint8Array | undefined;
  /** What follows that in a stream, and a copy of what has been read of it. */
  #rest: { body: Pieces; copy: MessageCopy } | undefined;

  constructor(data: Uint8Array) {
    const { fields, bodyAt } = parseHeader(data);
    this.fields = fields;
    this.headerSize = bodyAt ?? data.length;
    this.#start = bodyAt === undefined ? undefined : view(data, bodyAt);
  }

  /** Reads past a stream's header. The caller releases `copy` when all is sent. */
  static async from(
    body: Pieces,
    copy: MessageCopy,
  ): Promise<Outgoing> {
    const start = new MessageBuffer();
    const readTo = async (size: number) => {
      for (let next; start.size < size && (next = await body.next()).value;) {
        start.append(next.value);
      }
      return new Outgoing(start.bytes());
    };
    let message = await readTo(START_SIZE);
    // A line that is cut short may yet turn out to be a field.
    if (message.headerSize + MAX_LINE > START_SIZE) {
      message = await readTo(MAX_HEADER_SIZE + MAX_LINE);
    }
    start.release();
    message.#rest = { body, copy };
    return message;
  }

  /** All of it, from the start. Before a second call, `gather` must succeed. */
  async *pieces(): AsyncGenerator<Uint8Array> {
    const lines = this.#start ? [...this.fields, ""] : this.fields;
    yield* slicesOf(fromLatin1(lines.map((line) => `${line}\r\n`).join("")));
    yield* this.body();
  }

  async *body(): AsyncGenerator<Uint8Array> {
    if (this.#start) yield* slicesOf(this.#start);
    const copy = this.#rest?.copy;
    if (!copy) return;
    for await (const part of copy.parts()) yield* slicesOf(part);
    for (let bytes; (bytes = await this.#read());) {
      await copy.append(bytes, false);
      yield* slicesOf(bytes);
    }
  }

  /** Reads the rest into the copy. Gives whether all of the message is there. */
  async gather(): Promise<boolean> {
    const copy = this.#rest?.copy;
    if (!copy) return true;
    for (let bytes; copy.isWhole && (bytes = await this.#read());) {
      await copy.append(bytes, true);
    }
    return copy.isWhole;
  }

  async #read(): Promise<Uint8Array | undefined> {
    try {
      return (await this.#rest!.body.next()).value;
    } catch (error) {
      this.failure = { error };
      throw error;
    }
  }
}
