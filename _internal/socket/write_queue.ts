import { Buffer } from "node:buffer";
import { copyOf, toBytes, view } from "../base/bytes.ts";
import { Deadline } from "../base/deadline.ts";
import { blameIfLost, LimitError } from "../base/errors.ts";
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
import { Progress, STEP_SIZE, SYSTEM_BUFFER } from "./send_buffer.ts";

/**
 * Sends bytes or text to a peer. A handler's `wfile` is one. What is written
 * goes out without a `flush`.
 */
export interface Writer {
  /**
   * Queues bytes, or a string as UTF-8. Waits only while the queue is full, and
   * rejects once the peer is gone. The bytes may be reused when it resolves.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new TCPServer({ port: 0 }, async ({ wfile }) => {
   *   await wfile.write("hello");
   *   await wfile.write(Uint8Array.of(13, 10));
   * });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "hello\r\n");
   * ```
   */
  write(data: Uint8Array | string): Promise<void>;
  /**
   * Resolves when all that is queued has been handed to the system. That
   * doesn't mean that the peer has read it.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * let sent = false;
   * await using server = new TCPServer({ port: 0 }, async ({ wfile }) => {
   *   await wfile.write("receipt");
   *   await wfile.flush();
   *   sent = true;
   * });
   * const client = await Deno.connect(server.serverAddress);
   * await server.handleRequest();
   * assert.ok(sent);
   * assert.equal(await new Response(client.readable).text(), "receipt");
   * ```
   */
  flush(): Promise<void>;
  /**
   * The same output as a web stream. Closing it only flushes.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new TCPServer(
   *   { port: 0 },
   *   ({ wfile }) =>
   *     ReadableStream.from(["one ", "two"]).pipeTo(wfile.writable),
   * );
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "one two");
   * ```
   */
  readonly writable: WritableStream<Uint8Array | string>;
}

/** Writes some of the bytes, and gives how many. */
export type ByteSink = (bytes: Uint8Array) => Promise<number>;

/** What a queue tells its owner. */
export interface WriterEvents {
  /** Some bytes have been queued. */
  outputQueued(): void;
  /** `size` bytes have left, or the queue has failed. */
  outputChanged(size: number): void;
  /** How many bytes the system still holds, if that can be known. */
  countUndelivered(): Promise<number | undefined>;
}

/** Output that moves itself to the socket, when its turn has come. */
export interface Transfer {
  /** How many bytes are left. */
  readonly length: number;
  /** Sends some of them, perhaps none, and gives how many. */
  sendSome(): Promise<number>;
}

interface Chunk {
  bytes: Uint8Array | Transfer;
  block: Block;
  next: Chunk | undefined;
}

/** Data of this size is worth a system call of its own, and is not gathered. */
const LARGE = 64 * 1024;

/** A peer's system may show its progress late, so it gets this many `timeout`s. */
const STALLED_STEPS = 2;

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
  /** Whether the failure cost output that had been queued. */
  hasLostOutput = false;
  timeout = 0;
  highWaterMark: number = CONNECTION_DEFAULTS.highWaterMark;
  maxSize = Infinity;

  readonly #sink: ByteSink;
  readonly #events: WriterEvents | undefined;
  readonly #progress = new Condition();
  readonly #deadline = new Deadline(() => this.#checkStall());
  /** The write that has found no room for a `timeout` or more. */
  #stall: { steps: number; progress: Progress } | undefined;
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

  /** Queues a transfer, and resolves when it has all been handed to the system. */
  transfer(transfer: Transfer): Promise<void> {
    if (!this.failure) this.#enqueue(transfer);
    return this.whenQueuedAtMost(0);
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
    this.#deadline.set(this.timeout);
    const { bytes } = this.#first!;
    (bytes instanceof Uint8Array ? this.#sink(bytes) : bytes.sendSome()).then(
      this.#onWritten,
      this.#onFailure,
    );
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
    this.hasLostOutput = this.size > 0;
    this.#writing = false;
    this.discard();
    this.#stall = undefined;
    this.#deadline.dispose();
    this.#events?.outputChanged(0);
  }

  /** Resolves when at most `size` bytes are queued. */
  async whenQueuedAtMost(size: number): Promise<void> {
    this.send();
    while (this.size > size) await this.#progress.changed();
    if (this.failure) throw this.failure;
    if (shouldYield()) await nextTurn();
  }

  /**
   * Drops a peer that is seen to take nothing. Where that can't be seen, it gets one
   * `timeout`, and one more for each two steps that the system may be holding.
   */
  async #checkStall(): Promise<void> {
    const count = async () => await this.#events?.countUndelivered();
    const stall = this.#stall ??= { steps: 0, progress: new Progress(count) };
    const mayBeReading = ++stall.steps <= this.#handedOver / 2 / STEP_SIZE &&
      await stall.progress.isMoving(this.timeout * STALLED_STEPS) !== false;
    if (stall !== this.#stall) return;
    if (mayBeReading) return this.#deadline.set(this.timeout);
    this.#onFailure(
      new Deno.errors.TimedOut(
        `The peer took less than ${STEP_SIZE} bytes of output in each ` +
          `${this.timeout} ms (writeTimeout)`,
      ),
    );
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

  #enqueue(bytes: Chunk["bytes"]): void {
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

  #link(bytes: Chunk["bytes"], block: Block): void {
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
    this.#stall = undefined;
    this.#deadline.clear();
    this.size -= size;
    this.#handedOver = Math.min(this.#handedOver + size, SYSTEM_BUFFER);
    const { bytes } = chunk;
    if (bytes instanceof Uint8Array && size < bytes.length) {
      chunk.bytes = view(bytes, size);
    } else if (bytes instanceof Uint8Array || bytes.length === 0) {
      giveBack(chunk.block);
      this.#first = chunk.next;
      if (!this.#first) this.#last = undefined;
    }
    this.send();
    this.#progress.notify();
    this.#events?.outputChanged(size);
  };

  readonly #onFailure = (error: unknown): void => this.fail(blameIfLost(error));
}
