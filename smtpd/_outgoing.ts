// A message on its way to the next server.

import { view } from "../_internal/base/bytes.ts";
import { MessageBuffer } from "./_message_buffer.ts";
import type { MessageCopy } from "./_message_copy.ts";

/** Bytes that are read before anything is sent. They hold the header. */
const START_SIZE = 64 * 1024;
const PIECE_SIZE = 64 * 1024;

function* slicesOf(bytes: Uint8Array): Generator<Uint8Array> {
  for (let at = 0; at < bytes.length; at += PIECE_SIZE) {
    yield view(bytes, at, Math.min(bytes.length, at + PIECE_SIZE));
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

  /** What follows `start` in a stream, and a copy of what has been read of that. */
  #rest:
    | { body: AsyncIterator<Uint8Array, undefined>; copy: MessageCopy }
    | undefined;

  constructor(start: Uint8Array) {
    this.start = start;
  }

  /** Reads the start of a stream. The caller releases `copy` when all is sent. */
  static async from(
    body: AsyncIterator<Uint8Array, undefined>,
    copy: MessageCopy,
  ): Promise<Outgoing> {
    const start = new MessageBuffer();
    while (start.size < START_SIZE) {
      const { done, value } = await body.next();
      if (done) break;
      start.append(value);
    }
    const message = new Outgoing(start.bytes());
    start.release();
    message.#rest = { body, copy };
    return message;
  }

  /** All of it, from the start. Before a second call, `gather` must succeed. */
  async *pieces(): AsyncGenerator<Uint8Array> {
    yield* slicesOf(this.trace);
    yield* slicesOf(this.start);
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
