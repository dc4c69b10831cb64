// A message on its way to the next server.

import { view } from "../_internal/base/bytes.ts";
import type { Budget } from "./_budget.ts";
import { MessageBuffer } from "./_message_buffer.ts";

/** Bytes that are read before anything is sent. They hold the header. */
const START_SIZE = 64 * 1024;
const PIECE_SIZE = 64 * 1024;

/**
 * A copy of a stream lets it be sent again if the next server hangs up. A copy
 * larger than `SMALL_COPY` is given up once the server holds `COPIES_SIZE` bytes.
 */
const SMALL_COPY = 512 * 1024;
const COPIES_SIZE = 32 * 1024 * 1024;

function* slicesOf(parts: Iterable<Uint8Array>): Generator<Uint8Array> {
  for (const part of parts) {
    for (let at = 0; at < part.length; at += PIECE_SIZE) {
      yield view(part, at, Math.min(part.length, at + PIECE_SIZE));
    }
  }
}

/** A message that can be read from its start more than once, within limits. */
export class Outgoing {
  /** Why the stream failed, if it did. */
  failure: { error: unknown } | undefined;
  /** The fields that go in front of the message. */
  trace: Uint8Array = new Uint8Array();
  /** The whole message, or the start of a stream. */
  readonly start: Uint8Array;

  readonly #budget: Budget;
  #rest: AsyncIterator<Uint8Array, undefined> | undefined;
  /** What has been read after `start`, unless that has been given up. */
  #copy: MessageBuffer | undefined = new MessageBuffer();

  constructor(start: Uint8Array, budget: Budget) {
    this.start = start;
    this.#budget = budget;
  }

  static async from(
    body: AsyncIterator<Uint8Array, undefined>,
    budget: Budget,
  ): Promise<Outgoing> {
    const start = new MessageBuffer();
    while (start.size < START_SIZE) {
      const { done, value } = await body.next();
      if (done) break;
      start.append(value);
    }
    const message = new Outgoing(start.bytes(), budget);
    start.release();
    message.#rest = body;
    return message;
  }

  /** All of it, from the start. Before a second call, `gather` must succeed. */
  async *pieces(): AsyncGenerator<Uint8Array> {
    yield* slicesOf([this.trace, this.start, ...this.#copy!.parts()]);
    for (let bytes; (bytes = await this.#read());) {
      const isWorthKeeping = this.#copy && this.#copy.size < SMALL_COPY ||
        this.#budget.used + bytes.length <= COPIES_SIZE;
      if (!isWorthKeeping || !this.#keep(bytes)) this.release();
      yield* slicesOf([bytes]);
    }
  }

  /** Reads the rest into memory. Gives whether all of the message is there. */
  async gather(): Promise<boolean> {
    for (let bytes; this.#copy && (bytes = await this.#read());) {
      if (!this.#keep(bytes)) this.release();
    }
    return this.#copy !== undefined;
  }

  async #read(): Promise<Uint8Array | undefined> {
    try {
      return (await this.#rest?.next())?.value;
    } catch (error) {
      this.failure = { error };
      throw error;
    }
  }

  #keep(bytes: Uint8Array): boolean {
    if (!this.#copy || !this.#budget.take(bytes.length)) return false;
    this.#copy.append(bytes);
    return true;
  }

  /** Gives up the copy. */
  release(): void {
    this.#budget.giveBack(this.#copy?.size ?? 0);
    this.#copy?.release();
    this.#copy = undefined;
  }
}
