import { asBuffer, copyOf, indexOf, utf8, view } from "../base/bytes.ts";
import { Deadline } from "../base/deadline.ts";
import { blameIfLost, blamePeer, LimitError } from "../base/errors.ts";
import { CONNECTION_DEFAULTS } from "./options.ts";
import { type Block, giveBack, NO_BLOCK, resize } from "../base/pool.ts";
import {
  Condition,
  ignore,
  nextTurn,
  onAbort,
  shouldYield,
} from "../base/turn.ts";
import { instanceOf, OptionTable } from "../base/options.ts";

/**
 * Lets you give up a read, as after a timeout of your own.
 *
 * @example
 * ```ts
 * import { TCPServer } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * await using server = new TCPServer({ port: 0 }, async ({ rfile, wfile }) => {
 *   const signal = AbortSignal.timeout(10);
 *   await rfile.readLine({ signal }).catch(() => wfile.write("Too slow"));
 * });
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * assert.equal(await new Response(client.readable).text(), "Too slow");
 * ```
 */
export interface ReadOptions {
  /**
   * Gives the read up, with the signal's reason. Nothing is then consumed.
   * Default: none.
   */
  signal?: AbortSignal;
}

/**
 * Reads what a peer sends, by line, by size or as a stream. A handler's `rfile`
 * is one. The bytes that it returns are yours to keep.
 */
export interface Reader {
  /**
   * The next line with its line end, or `null` at the end of input. It is also
   * `null` when the server stops while the client owes no answer. A line over
   * `maxLineLength` rejects with a `LimitError`.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new TCPServer(
   *   { port: 0 },
   *   async ({ rfile, wfile }) => {
   *     await wfile.write(await rfile.readLine() ?? "nothing");
   *   },
   * );
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode("one\r\ntwo\r\n"));
   * assert.equal(await new Response(client.readable).text(), "one\r\n");
   * ```
   */
  readLine(options?: ReadOptions): Promise<Uint8Array<ArrayBuffer> | null>;
  /**
   * Whatever comes next, up to `size` bytes, or `null` at the end of input. By
   * default it gives all that has arrived.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new TCPServer(
   *   { port: 0 },
   *   async ({ rfile, wfile }) => {
   *     for (let bytes; (bytes = await rfile.read(1024));) {
   *       await wfile.write(bytes);
   *     }
   *   },
   * );
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode("echo"));
   * await client.closeWrite();
   * assert.equal(await new Response(client.readable).text(), "echo");
   * ```
   */
  read(
    size?: number | ReadOptions,
    options?: ReadOptions,
  ): Promise<Uint8Array<ArrayBuffer> | null>;
  /**
   * Waits for `size` bytes, or gives `null` at the end of input. Rejects if the
   * input ends midway.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new TCPServer(
   *   { port: 0 },
   *   async ({ rfile, wfile }) => {
   *     const length = await rfile.readExactly(1);
   *     const body = length && await rfile.readExactly(length[0]);
   *     if (body) await wfile.write(body);
   *   },
   * );
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode("\x05hello, world"));
   * assert.equal(await new Response(client.readable).text(), "hello");
   * ```
   */
  readExactly(
    size: number,
    options?: ReadOptions,
  ): Promise<Uint8Array<ArrayBuffer> | null>;
  /**
   * Waits for the end of the input, and gives all that was unread. Past
   * `maxSize` bytes, by default 32 MiB, it rejects with a `LimitError`.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new TCPServer(
   *   { port: 0 },
   *   async ({ rfile, wfile }) => {
   *     const upload = await rfile.readAll(1024);
   *     await wfile.write(`${upload.length} bytes`);
   *   },
   * );
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode("hello"));
   * await client.closeWrite();
   * assert.equal(await new Response(client.readable).text(), "5 bytes");
   * ```
   */
  readAll(
    maxSize?: number | ReadOptions,
    options?: ReadOptions,
  ): Promise<Uint8Array<ArrayBuffer>>;
  /**
   * The rest of the input as a web stream. Its end closes nothing.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new TCPServer(
   *   { port: 0 },
   *   async ({ rfile, wfile }) => {
   *     const { name } = await new Response(rfile.readable).json();
   *     await wfile.write(`Hello, ${name}`);
   *   },
   * );
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode('{ "name": "Ada" }'));
   * await client.closeWrite();
   * assert.equal(await new Response(client.readable).text(), "Hello, Ada");
   * ```
   */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
}

/**
 * A {@linkcode Reader} that also gives lines of text. A handler's `rfile` is
 * one.
 */
export interface LineReader extends Reader {
  /**
   * Each line as UTF-8 text, without its LF or CRLF. The last one needs no line
   * end.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new TCPServer(
   *   { port: 0 },
   *   async ({ rfile, wfile }) => {
   *     for await (const line of rfile.lines()) await wfile.write(`<${line}>`);
   *   },
   * );
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode("one\r\ntwo"));
   * await client.closeWrite();
   * assert.equal(await new Response(client.readable).text(), "<one><two>");
   * ```
   */
  lines(options?: ReadOptions): AsyncIterableIterator<string>;
}

export interface ByteSource {
  read(into: Uint8Array): Promise<number | null>;
  /** All that is left, if that has arrived and is no more than `maxSize`. */
  takeRest?(maxSize: number): Uint8Array<ArrayBuffer> | undefined;
}

/** What a reader tells its owner. */
export interface ReaderEvents {
  /** A read is about to wait. */
  inputWanted(): void;
  /** Whether the peer is still busy with output, so that no wait times out. */
  isSending(): boolean;
  /** Bytes came, or the input ended, failed or timed out. */
  inputChanged(): void;
}

// A waiting read pins its block, so the block is small until a read fills it.
const FIRST_SIZE = 2 * 1024;
const IDLE_SIZE = 8 * 1024;
const BUSY_SIZE = 256 * 1024;

function checkSize(size: number): void {
  if (Number.isInteger(size) && size >= 0 || size === Infinity) return;
  throw new RangeError(`Cannot read ${size} bytes: expected a whole number`);
}

const READ_OPTIONS = new OptionTable("the options of a read", {
  signal: instanceOf(AbortSignal),
});

function signalOf(options: ReadOptions | undefined): AbortSignal | undefined {
  if (options instanceof AbortSignal) {
    throw new TypeError("Invalid options of a read: expected { signal }");
  }
  const signal = options ? READ_OPTIONS.take(options).signal : undefined;
  signal?.throwIfAborted();
  return signal;
}

function cutShort(cause: "stop" | "close"): Error {
  const what = cause === "stop" ? "server stopped" : "connection was closed";
  return blamePeer(
    new Deno.errors.Interrupted(`The ${what} before the input had ended`),
  );
}

/** The one buffered reader. Parsers work on `block` in place, then `skip`. */
export class BufferedReader implements LineReader {
  /** Unread input is `block[start..end]`. It may move on the next `request`. */
  block: Block = NO_BLOCK;
  start = 0;
  end = 0;
  /** How many bytes have ever arrived. */
  received = 0;
  /** No more will arrive than is buffered. */
  ended = false;
  /** Why the input ended, unless it ended well. */
  failure: unknown;
  /** What the last read waited for. It decides how a server's stop may end the wait. */
  wanted: "message" | "anything" | "end" = "message";
  maxLineLength: number = CONNECTION_DEFAULTS.maxLineLength;

  readonly #source: ByteSource;
  readonly #events: ReaderEvents | undefined;
  readonly #input = new Condition();
  readonly #deadline = new Deadline(() => {
    if (this.#events?.isSending()) return this.postpone();
    this.#timedOut = true;
    this.#notify();
  });
  #pending: Promise<number | null> | undefined;
  #timeout = 0;
  #timedOut = false;
  #sourceEnded = false;
  /** What ended the input, if it was this side and not the source. */
  #cutBy: "stop" | "close" | undefined;
  #disposed = false;
  #busy = false;
  #idleSize = FIRST_SIZE;
  #scanned = 0;
  #readable: ReadableStream<Uint8Array<ArrayBuffer>> | undefined;

  constructor(source: ByteSource, events?: ReaderEvents) {
    this.#source = source;
    this.#events = events;
  }

  /** A reader of bytes that are all there. It must not be disposed of. */
  static of(bytes: Uint8Array<ArrayBuffer>): BufferedReader {
    const reader = new BufferedReader({ read: () => Promise.resolve(null) });
    reader.block = asBuffer(bytes) as Block;
    reader.end = reader.received = bytes.length;
    reader.ended = true;
    return reader;
  }

  get buffered(): number {
    return this.end - this.start;
  }

  /** The last wait ran out of time. The next one starts afresh. */
  get timedOut(): boolean {
    return this.#timedOut;
  }

  get isWaiting(): boolean {
    return this.#pending !== undefined;
  }

  /** Asks the source for more, unless that has been done. */
  request(): void {
    if (this.ended) return;
    if (this.#timedOut || !this.#pending) this.#deadline.set(this.#timeout);
    this.#timedOut = false;
    if (!this.#pending) {
      this.#makeRoom();
      const { block, end } = this;
      this.#pending = this.#source.read(end === 0 ? block : view(block, end));
      this.#pending.then(this.#onRead, this.#onFailure);
    }
    this.#events?.inputWanted();
  }

  /** Gives this wait, from now, and each later one `ms`. 0 is no limit. */
  limitWait(ms: number): void {
    this.#timeout = ms;
    this.#timedOut = false;
    this.postpone();
  }

  /** Starts the current wait's timeout again. */
  postpone(): void {
    if (this.#pending && !this.ended) this.#deadline.set(this.#timeout);
  }

  /** Asks for more, and resolves when any of the public fields has changed. */
  changed(): Promise<void> {
    const changed = this.#input.changed();
    this.request();
    if (this.ended) this.#input.notify();
    return changed;
  }

  /** Waits for more input. `false` means that there is none. */
  async fill(signal?: AbortSignal): Promise<boolean> {
    const before = this.received;
    const forget = signal && onAbort(signal, () => this.#input.notify());
    while (this.received === before && !signal?.aborted) {
      await this.changed();
      if (this.ended || this.#timedOut) break;
    }
    forget?.();
    signal?.throwIfAborted();
    if (this.received > before) return true;
    if (this.failure) throw this.failure;
    if (this.ended) return false;
    throw blamePeer(
      new Deno.errors.TimedOut(
        `No input came for ${this.#timeout} ms (readTimeout)`,
      ),
    );
  }

  skip(size: number): void {
    this.start += size;
    this.#scanned = 0;
  }

  take(size: number): Uint8Array<ArrayBuffer> {
    const bytes = copyOf(this.block, this.start, this.start + size);
    this.skip(size);
    return bytes;
  }

  /** Copies at most `size` buffered bytes out, and returns how many. */
  takeInto(into: Uint8Array, size: number = into.length): number {
    size = Math.min(size, into.length, this.buffered);
    into.set(view(this.block, this.start, this.start + size));
    this.skip(size);
    return size;
  }

  /** Reads as a `Deno.Conn` does. */
  async readInto(into: Uint8Array): Promise<number | null> {
    if (into.length === 0) return 0;
    this.wanted = "anything";
    return await this.#gather(1) ? this.takeInto(into) : this.#realEnd();
  }

  async readLine(
    options?: ReadOptions,
  ): Promise<Uint8Array<ArrayBuffer> | null> {
    const signal = signalOf(options);
    this.wanted = "message";
    if (shouldYield()) await nextTurn();
    do {
      const stop = Math.min(this.end, this.start + this.maxLineLength);
      const at = indexOf(this.block, "\n", this.start + this.#scanned, stop);
      if (at >= 0) return this.take(at + 1 - this.start);
      this.#scanned = stop - this.start;
      if (stop < this.end) {
        throw new LimitError(
          `A line is longer than ${this.maxLineLength} bytes (maxLineLength)`,
        );
      }
    } while (await this.fill(signal));
    return this.buffered > 0 ? this.take(this.buffered) : null;
  }

  async *lines(options?: ReadOptions): AsyncIterableIterator<string> {
    for (let line; (line = await this.readLine(options));) {
      const ending = line.at(-1) !== 10 ? 0 : line.at(-2) === 13 ? 2 : 1;
      yield utf8(view(line, 0, line.length - ending));
    }
  }

  async read(
    size: number | ReadOptions = Infinity,
    options?: ReadOptions,
  ): Promise<Uint8Array<ArrayBuffer> | null> {
    if (typeof size === "object") return this.read(undefined, size);
    checkSize(size);
    this.wanted = "anything";
    if (!await this.#gather(Math.min(size, 1), options)) return this.#realEnd();
    return this.take(Math.min(size, this.buffered));
  }

  async readExactly(
    size: number,
    options?: ReadOptions,
  ): Promise<Uint8Array<ArrayBuffer> | null> {
    checkSize(size);
    this.wanted = "message";
    if (await this.#gather(size, options)) return this.take(size);
    if (this.buffered === 0) return null;
    throw blamePeer(
      new Deno.errors.UnexpectedEof(
        `The input ended after ${this.buffered} of ${size} bytes`,
      ),
    );
  }

  async readAll(
    maxSize: number | ReadOptions = 32 * 1024 * 1024,
    options?: ReadOptions,
  ): Promise<Uint8Array<ArrayBuffer>> {
    if (typeof maxSize === "object") return this.readAll(undefined, maxSize);
    checkSize(maxSize);
    const isUnread = this.received === 0 && !this.#pending && !options;
    const rest = isUnread && this.#source.takeRest?.(maxSize);
    if (rest) return rest;
    this.wanted = "end";
    if (await this.#gather(maxSize + 1, options)) {
      throw new LimitError(`The input is over ${maxSize} bytes (maxSize)`);
    }
    if (this.#cutBy) throw cutShort(this.#cutBy);
    return this.take(this.buffered);
  }

  get readable(): ReadableStream<Uint8Array<ArrayBuffer>> {
    return this.#readable ??= new ReadableStream({
      pull: async (controller) => {
        this.wanted = "end";
        if (await this.#gather(1)) controller.enqueue(this.take(this.buffered));
        else if (this.#cutBy) throw cutShort(this.#cutBy);
        else controller.close();
      },
    }, { highWaterMark: 0 });
  }

  /** Ends the input here, because the server stops while the peer is idle. */
  interrupt(): void {
    if (!this.ended) this.#cutBy = "stop";
    this.stop();
  }

  /** Ends the input here. What is buffered can still be read. */
  stop(failure?: unknown): void {
    if (this.ended) return;
    this.ended = true;
    this.failure ??= failure;
    this.#deadline.dispose();
    this.#notify();
  }

  /** Stops, and drops the buffer. */
  dispose(failure?: unknown): void {
    if (!this.ended || this.buffered > 0) {
      this.#cutBy ??= "close";
      this.failure ??= failure;
    }
    this.#disposed = true;
    this.start = this.end = 0;
    if (!this.#pending) giveBack(this.block);
    if (!this.#pending) this.block = NO_BLOCK;
    this.stop(failure);
  }

  /** After `dispose`, reads the source to its end and keeps nothing. */
  async exhaust(onInput: () => void = ignore): Promise<void> {
    if (await this.#pending) onInput();
    while (!this.#sourceEnded) {
      scrap ??= new Uint8Array(65536);
      this.#sourceEnded = await this.#source.read(scrap) === null;
      onInput();
    }
  }

  /** Whether the source itself has nothing more to give. */
  get isExhausted(): boolean {
    return this.#sourceEnded;
  }

  /** Throws if a server's stop ended the input, so that it isn't mistaken for EOF. */
  #realEnd(): null {
    if (this.#cutBy === "stop") throw cutShort("stop");
    return null;
  }

  async #gather(size: number, options?: ReadOptions): Promise<boolean> {
    const signal = signalOf(options);
    if (shouldYield()) await nextTurn();
    while (this.buffered < size) if (!await this.fill(signal)) return false;
    return true;
  }

  #makeRoom(): void {
    const { block, buffered } = this;
    const size = Math.max(
      this.#busy ? BUSY_SIZE : this.#idleSize,
      buffered * 2,
    );
    if (buffered > IDLE_SIZE && this.end < block.length) return;
    if (block.length < size || block.length > size * 2) {
      this.block = resize(block, size, this.start, this.end);
    } else if (buffered > 0) {
      block.copyWithin(0, this.start, this.end);
    }
    this.start = 0;
    this.end = buffered;
  }

  readonly #onRead = (size: number | null): void => {
    this.#pending = undefined;
    this.#sourceEnded = size === null;
    if (this.#disposed) return this.dispose();
    if (size === null || this.ended) return this.stop();
    this.#deadline.clear();
    this.#timedOut = false;
    this.end += size;
    this.received += size;
    this.#busy = this.end === this.block.length;
    if (this.#busy) this.#idleSize = IDLE_SIZE;
    this.#notify();
  };

  readonly #onFailure = (error: unknown): void => {
    this.#pending = undefined;
    this.#sourceEnded = true;
    this.stop(blameIfLost(error));
  };

  #notify(): void {
    this.#input.notify();
    this.#events?.inputChanged();
  }
}

let scrap: Uint8Array | undefined;
