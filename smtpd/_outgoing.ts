// A message on its way to the next server.

import { fromLatin1, view } from "../_internal/base/bytes.ts";
import { MAX_HEADER_SIZE, parseHeader } from "./_header.ts";
import { MessageBuffer } from "./_message_buffer.ts";
import type { MessageCopy } from "./_message_copy.ts";
import { MAX_LINE } from "./_stuffing.ts";

/** Bytes that are read before anything is sent. They hold most headers. */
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
  /** The header's fields, which may be changed before the message is sent. */
  fields: string[];
  readonly headerSize: number;

  /** The whole body, or the start of a stream's, if there is one. */
  readonly #start: Uint8Array | undefined;
  /** What follows that in a stream, and a copy of what has been read of it. */
  #rest:
    | { body: AsyncIterator<Uint8Array, undefined>; copy: MessageCopy }
    | undefined;

  constructor(data: Uint8Array) {
    const { fields, bodyAt } = parseHeader(data);
    this.fields = fields;
    this.headerSize = bodyAt ?? data.length;
    this.#start = bodyAt === undefined ? undefined : view(data, bodyAt);
  }

  /** Reads past a stream's header. The caller releases `copy` when all is sent. */
  static async from(
    body: AsyncIterator<Uint8Array, undefined>,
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
