import { copyOf, toBytes } from "../_internal/base/bytes.ts";
import { ignore, nextTurn, shouldYield } from "../_internal/base/turn.ts";
import type { Backlog, StreamBuffers } from "../asyncore/_buffers.ts";
import { Fifo } from "./fifo.ts";
import type { Producer } from "./producer.ts";

type Piece = Uint8Array | string;

/** Any kind of producer. `next` gives `null` at the end. */
interface Source {
  next(): Promise<Piece | null>;
  cancel(): unknown;
}

const CLOSE = Symbol("close");

/** What a waiting producer counts for, so that they can't pile up for free. */
const PRODUCER_SIZE = 256;

function sourceOf(producer: Producer): Source {
  if (typeof producer === "string" || producer instanceof Uint8Array) {
    return sourceOf([copyOf(toBytes(producer))]);
  }
  if (producer instanceof ReadableStream) {
    // Unlike its iterator, a stream's reader can be cancelled in mid-read.
    const reader = producer.getReader();
    return {
      next: async () => (await reader.read()).value ?? null,
      cancel: () => reader.cancel(),
    };
  }
  if ("more" in producer) {
    return {
      async next() {
        const piece = await producer.more();
        return piece?.length === 0 ? null : piece ?? null;
      },
      cancel: ignore,
    };
  }
  const iterator = Symbol.asyncIterator in producer
    ? producer[Symbol.asyncIterator]()
    : producer[Symbol.iterator]();
  return {
    async next() {
      const { done, value } = await iterator.next();
      return done ? null : value;
    },
    cancel: () => iterator.return?.(),
  };
}

/** Producers, and whatever was pushed behind them, in order. */
export class Outbox implements Backlog {
  size = 0;
  #items = new Fifo<Uint8Array | Source | typeof CLOSE>();
  readonly #buffers: StreamBuffers;
  readonly #bufferSize: () => number;

  constructor(buffers: StreamBuffers, bufferSize: () => number) {
    this.#buffers = buffers;
    this.#bufferSize = bufferSize;
  }

  get isEmpty(): boolean {
    return this.#items.isEmpty();
  }

  addData(data: Piece): void {
    const bytes = copyOf(toBytes(data));
    this.#add(bytes, bytes.length);
  }

  addProducer(producer: Producer): void {
    this.#add(sourceOf(producer), PRODUCER_SIZE);
  }

  addClose(): void {
    this.#add(CLOSE, 0);
  }

  /** Drops everything, and lets producers release what they hold. */
  clear(): void {
    const items = this.#items;
    this.#items = new Fifo();
    this.size = 0;
    for (let item; (item = items.pop()[1]);) {
      if (item === CLOSE || item instanceof Uint8Array) continue;
      Promise.try(item.cancel).catch(ignore);
    }
  }

  #add(item: Uint8Array | Source | typeof CLOSE, size: number): void {
    this.#items.push(item);
    this.size += size;
    if (this.#buffers.isClosed) this.clear();
    else if (this.#items.length === 1) this.#pump();
  }

  async #pump(): Promise<void> {
    const items = this.#items;
    const buffers = this.#buffers;
    const isCurrent = () => items === this.#items;
    try {
      // Waits until the channel is connected.
      if (!buffers.reader) await buffers.whenQueuedAtMost(Infinity);
      for (let item; isCurrent() && (item = items.first());) {
        if (item === CLOSE) return buffers.end();
        if (item instanceof Uint8Array) {
          this.size -= item.length;
          buffers.queue(item);
        } else {
          await this.#pull(item, isCurrent);
          if (!isCurrent()) return;
          this.size -= PRODUCER_SIZE;
        }
        items.pop();
      }
      buffers.outputMoved();
    } catch (error) {
      // Drop the connection, or the peer would get the later output with a gap.
      if (isCurrent()) buffers.end({ error });
    }
  }

  async #pull(source: Source, isCurrent: () => boolean): Promise<void> {
    const buffers = this.#buffers;
    while (true) {
      // This always waits, so no producer runs inside the call that queued it.
      await buffers.whenQueuedAtMost(this.#bufferSize() - 1);
      if (!isCurrent()) return;
      const piece = await source.next();
      if (piece === null || !isCurrent()) return;
      buffers.queue(piece);
      if (shouldYield()) await nextTurn();
    }
  }
}
