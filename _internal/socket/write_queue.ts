import { Buffer } from "node:buffer";
import { copyOf, toBytes, view } from "../base/bytes.ts";
import { Deadline } from "../base/deadline.ts";
import { blamePeer, LimitError } from "../base/errors.ts";
import { CONNECTION_DEFAULTS } from "./options.ts";
import { type Block, giveBack, NO_BLOCK, resize } from "../base/pool.ts";
import {
  Condition,
  defer,
  DONE,
  ignore,
  nextTurn,
  shouldYield,
} from "../base/turn.ts";

/** Buffered output. What is written goes out without a `flush`. */
export interface Writer {
  /**
   * Queues bytes, or a string as UTF-8. Waits only while the queue is full, and
   * rejects once the peer is gone. The bytes may be reused when it resolves.
   */
  write(data: Uint8Array | string): Promise<void>;
  /** Resolves when all that is queued has been handed to the system. */
  flush(): Promise<void>;
  /** The same output as a web stream. Closing it only flushes. */
  readonly writable: WritableStream<Uint8Array | string>;
}

/** Writes some of the bytes, and gives how many. */
export type ByteSink = (bytes: Uint8Array) => Promise<number>;

/** What a queue tells its owner. */
export interface WriterEvents {
  /** Some bytes have been queued. */
  outputQueued(): void;
  /** Some bytes have left, or the queue has failed. */
  outputChanged(): void;
}

interface Chunk {
  bytes: Uint8Array;
  block: Block;
  next: Chunk | undefined;
}

/** Data of this size is worth a system call of its own, and is not gathered. */
const LARGE = 64 * 1024;

// A write that the system's buffer has no room for returns only once a third of
// that buffer has drained, and the buffer grows to 4 MiB. Until then a slow reader
// looks like one that takes nothing. So the wait is one `timeout`, plus one for
// each two `TIMEOUT_STEP`s that the buffer may be holding.
const SYSTEM_BUFFER = 4 * 1024 * 1024;
const TIMEOUT_STEP = 64 * 1024;

/** A rejection that no one has to await, since the peer's leaving is routine. */
export function unawaited(promise: Promise<void>): Promise<void> {
  promise.catch(ignore);
  return promise;
}

export function outputTooLarge(limit: number): LimitError {
  return new LimitError(
    `More than ${limit} bytes wait to be sent (maxOutputSize)`,
  );
}

export function writableOf(
  writer: Pick<Writer, "write" | "flush">,
): WritableStream<Uint8Array | string> {
  return new WritableStream({
    write: (data) => writer.write(data),
    close: () => writer.flush(),
  });
}

/** The one write queue. It gathers small writes, and loops over short ones. */
export class WriteQueue implements Writer {
  /** Bytes that the system has not taken yet. */
  size = 0;
  /** Why nothing more can be sent. */
  failure: unknown;
  timeout = 0;
  highWaterMark: number = CONNECTION_DEFAULTS.highWaterMark;
  maxSize = Infinity;

  readonly #sink: ByteSink;
  readonly #events: WriterEvents | undefined;
  readonly #progress = new Condition();
  readonly #deadline = new Deadline(() =>
    this.#onFailure(
      new Deno.errors.TimedOut(
        `The peer took less than ${TIMEOUT_STEP} bytes of output in each ` +
          `${this.timeout} ms (writeTimeout)`,
      ),
    )
  );
  #first: Chunk | undefined;
  #last: Chunk | undefined;
  /** Small writes gather in `#open[0..#used]`, behind the chunks. */
  #open: Block = NO_BLOCK;
  #used = 0;
  /** How much the system has taken, up to what its buffer can hold. */
  #handedOver = 0;
  #writing = false;
  #scheduled = false;
  #writable: WritableStream<Uint8Array | string> | undefined;

  constructor(sink: ByteSink, events?: WriterEvents) {
    this.#sink = sink;
    this.#events = events;
  }

  get isFull(): boolean {
    return this.size >= this.highWaterMark;
  }

  /** Queues a copy, however full the queue is. A failed queue drops it. */
  push(data: Uint8Array | string): void {
    if (typeof data !== "string") data = toBytes(data);
    if (this.failure || data.length === 0) return;
    if (data.length >= LARGE) {
      this.#enqueue(
        typeof data === "string" ? Buffer.from(data) : copyOf(data),
      );
    } else if (typeof data === "string") {
      this.#reserve(data.length * 3);
      this.#gathered(this.#open.write(data, this.#used));
    } else {
      this.#reserve(data.length);
      this.#open.set(data, this.#used);
      this.#gathered(data.length);
    }
  }

  write(data: Uint8Array | string): Promise<void> {
    // Only writes that no one awaits, as in a broadcast, can get this far.
    if (this.size > this.maxSize) this.fail(outputTooLarge(this.maxSize));
    if (data instanceof Uint8Array && data.length >= LARGE && !this.failure) {
      // The caller would have to wait anyway, which saves the copy.
      this.#enqueue(data);
      return unawaited(this.whenQueuedAtMost(0));
    }
    this.push(data);
    return this.ready();
  }

  /** Resolves when the queue has room. */
  ready(): Promise<void> {
    if (!this.failure && !this.isFull) return DONE;
    return unawaited(this.whenQueuedAtMost(this.highWaterMark - 1));
  }

  flush(): Promise<void> {
    if (!this.failure && this.size === 0) return DONE;
    return unawaited(this.whenQueuedAtMost(0));
  }

  get writable(): WritableStream<Uint8Array | string> {
    return this.#writable ??= writableOf(this);
  }

  /** Starts to send now, when it is known that no more is coming. */
  send(): void {
    if (this.#writing || this.size === 0) return;
    if (!this.#first) this.#seal();
    this.#writing = true;
    const steps = 1 + Math.floor(this.#handedOver / 2 / TIMEOUT_STEP);
    this.#deadline.set(this.timeout * steps);
    this.#sink(this.#first!.bytes).then(this.#onWritten, this.#onFailure);
  }

  /** Drops all that the system has not been asked to send. */
  discard(): void {
    this.#first = this.#last = this.#writing ? this.#first : undefined;
    if (this.#first) this.#first.next = undefined;
    this.size = this.#first?.bytes.length ?? 0;
    this.#used = 0;
    this.#progress.notify();
  }

  /** Ends the queue's life. Waiting and later writes reject with `failure`. */
  fail(failure: unknown): void {
    if (this.failure) return;
    this.failure = failure;
    this.#writing = false;
    this.discard();
    this.#deadline.dispose();
    this.#events?.outputChanged();
  }

  /** Resolves when at most `size` bytes are queued. */
  async whenQueuedAtMost(size: number): Promise<void> {
    this.send();
    while (this.size > size) await this.#progress.changed();
    if (this.failure) throw this.failure;
    if (shouldYield()) await nextTurn();
  }

  #reserve(size: number): void {
    if (this.#used + size <= this.#open.length) return;
    if (this.#used >= LARGE) this.#seal();
    this.#open = resize(this.#open, this.#used + size, 0, this.#used);
  }

  #gathered(size: number): void {
    this.#used += size;
    this.#grew(size);
  }

  #enqueue(bytes: Uint8Array): void {
    this.#seal();
    this.#link(bytes, NO_BLOCK);
    this.#grew(bytes.length);
  }

  #grew(size: number): void {
    this.size += size;
    this.#events?.outputQueued();
    if (this.#scheduled || this.#writing) return;
    this.#scheduled = true;
    defer(this.#onEndOfTurn);
  }

  #seal(): void {
    if (this.#used === 0) return;
    this.#link(view(this.#open, 0, this.#used), this.#open);
    this.#open = NO_BLOCK;
    this.#used = 0;
  }

  #link(bytes: Uint8Array, block: Block): void {
    const chunk = { bytes, block, next: undefined };
    if (this.#first) this.#last!.next = chunk;
    else this.#first = chunk;
    this.#last = chunk;
  }

  readonly #onEndOfTurn = (): void => {
    this.#scheduled = false;
    this.send();
  };

  readonly #onWritten = (size: number): void => {
    if (this.failure) return;
    const chunk = this.#first!;
    this.#writing = false;
    this.#deadline.clear();
    this.size -= size;
    this.#handedOver = Math.min(this.#handedOver + size, SYSTEM_BUFFER);
    if (size < chunk.bytes.length) {
      chunk.bytes = view(chunk.bytes, size);
    } else {
      giveBack(chunk.block);
      this.#first = chunk.next;
      if (!this.#first) this.#last = undefined;
    }
    this.send();
    this.#progress.notify();
    this.#events?.outputChanged();
  };

  readonly #onFailure = (error: unknown): void => this.fail(blamePeer(error));
}
