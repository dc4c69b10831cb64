import { isAscii, latin1, toBytes, view } from "../_internal/base/bytes.ts";
import type { BufferedReader } from "../_internal/socket/reader.ts";
import { isThenable, shouldYield } from "../_internal/base/turn.ts";
import { buffersOf, type StreamBuffers } from "../asyncore/_buffers.ts";
import { Dispatcher } from "../asyncore/mod.ts";
import { Outbox } from "./_outbox.ts";
import { scan } from "./_terminator.ts";
import type { Producer } from "./producer.ts";

/** All that is buffered may be the start of the terminator. */
const PARTIAL = Symbol("partial");

/** What ends a piece of input: these bytes, this many bytes, or nothing. */
export type Terminator = string | Uint8Array | number | null;

/**
 * A channel for a dialogue. It cuts input at a terminator, and queues output.
 * Override `collectIncomingData` and `foundTerminator`.
 *
 * @example
 * ```ts
 * import { AsyncChat } from "@batteries/net/asynchat";
 *
 * class LineLengths extends AsyncChat {
 *   length = 0;
 *   constructor(socket: Deno.Conn) {
 *     super(socket);
 *     this.setTerminator("\r\n");
 *   }
 *   override collectIncomingData(data: Uint8Array) {
 *     this.length += data.length;
 *   }
 *   override foundTerminator() {
 *     this.push(`${this.length}\r\n`);
 *     this.length = 0;
 *   }
 * }
 * ```
 */
export class AsyncChat extends Dispatcher {
  /** The most bytes that one call of `collectIncomingData` gets. */
  acInBufferSize = 65536;
  /** Producers are pulled while fewer bytes than this wait to be sent. */
  acOutBufferSize = 65536;

  #outbox: Outbox | undefined;
  #terminator: Terminator = null;
  /** The terminator as a byte string, if it is one of bytes. */
  #needle = "";
  /** Counts changes of terminator, which void a match that is under way. */
  #epoch = 0;
  #isClosing = false;

  /** Receives input, never with the terminator. The bytes are yours to keep. */
  collectIncomingData(_data: Uint8Array<ArrayBuffer>): void | Promise<void> {
    throw new Error("An AsyncChat must override collectIncomingData()");
  }

  /**
   * Return `false` if `collectIncomingData` is done with its bytes by the time it
   * returns. It is then lent the channel's own buffer, which saves a copy.
   */
  keepsIncomingData(): boolean {
    return true;
  }

  /** The terminator has been reached. What follows it has not been touched. */
  foundTerminator(): void | Promise<void> {
    throw new Error("An AsyncChat must override foundTerminator()");
  }

  /**
   * Sets the terminator for all input that is still to be collected. A count
   * runs down to 0, which like `null` collects for ever.
   */
  setTerminator(terminator: Terminator): void {
    if (typeof terminator === "number") {
      if (!Number.isSafeInteger(terminator) || terminator < 0) {
        throw new RangeError(
          `Invalid terminator ${terminator}: a count is a whole number`,
        );
      }
      this.#needle = "";
    } else if (typeof terminator === "string" && isAscii(terminator)) {
      this.#needle = terminator;
    } else {
      this.#needle = terminator === null ? "" : latin1(toBytes(terminator));
    }
    this.#terminator = terminator;
    this.#epoch++;
    buffersOf(this)?.offerInput();
  }

  /** The terminator. For a count, the bytes that are still to come. */
  getTerminator(): Terminator {
    return this.#terminator;
  }

  /** Queues data. Past `maxOutputSize` it closes, through `handleError`. */
  push(data: Uint8Array | string): void {
    const buffers = this.#buffers();
    if (typeof data !== "string") data = toBytes(data);
    if (!buffers.checkRoom(data.length)) return;
    if (this.#outbox?.isEmpty === false) this.#outbox.addData(data);
    else buffers.queue(data);
  }

  /** Queues a producer. If that throws, the connection is dropped. */
  pushWithProducer(producer: Producer): void {
    this.#buffers().checkRoom(0);
    this.#openOutbox().addProducer(producer);
  }

  /** Takes no more input, and closes when all that is queued has been sent. */
  closeWhenDone(): void {
    this.#isClosing = true;
    if (this.connected && this.#outbox?.isEmpty !== false) this.close();
    else this.#openOutbox().addClose();
  }

  /** Drops unread input, unsent output and all producers. */
  discardBuffers(): void {
    const buffers = this.#buffers();
    buffers.reader?.skip(buffers.reader.buffered);
    this.#epoch++;
    this.#isClosing = false;
    buffers.discardOutput();
  }

  /** Cuts the input up, and calls the two hooks. */
  override handleRead(): void | Promise<void> {
    const buffers = this.#buffers();
    const { reader } = buffers;
    if (!reader) return;
    if (this.#isClosing) return reader.skip(reader.buffered);
    while (reader.buffered > 0 && reader === buffers.reader) {
      const pending = this.#collect(reader);
      if (pending === PARTIAL) return buffers.awaitMoreInput();
      if (isThenable(pending)) return pending;
      if (buffers.isFull || this.#isClosing || shouldYield()) return;
      if (!this.readable()) return;
    }
  }

  /** Hands over one piece of input, and the terminator if it follows. */
  #collect(reader: BufferedReader): void | Promise<void> | typeof PARTIAL {
    const limit = Math.max(1, Math.floor(this.acInBufferSize));
    let size = Math.min(reader.buffered, limit);
    let found = false;
    if (this.#needle) {
      const result = scan(reader, this.#needle, limit);
      size = result.end - reader.start;
      found = result.found;
      if (size === 0 && !found) return PARTIAL;
    } else if (typeof this.#terminator === "number" && this.#terminator > 0) {
      size = Math.min(size, this.#terminator);
      found = (this.#terminator -= size) === 0;
    }

    const epoch = this.#epoch;
    let collected: void | Promise<void> = undefined;
    if (
      size > 0 && typeof this.keepsIncomingData === "function" &&
      !this.keepsIncomingData()
    ) {
      const lent = view(reader.block, reader.start, reader.start + size);
      reader.skip(size);
      collected = this.collectIncomingData(lent);
    } else if (size > 0) {
      collected = this.collectIncomingData(reader.take(size));
    }
    if (!found) return collected;
    if (!isThenable(collected)) return this.#terminate(reader, epoch);
    return collected.then(() => this.#terminate(reader, epoch));
  }

  #terminate(reader: BufferedReader, epoch: number): void | Promise<void> {
    const buffers = this.#buffers();
    if (epoch !== this.#epoch || buffers.isClosed) return;
    if (reader.buffered < this.#needle.length) return;
    reader.skip(this.#needle.length);
    return buffers.awaitHook(this.foundTerminator());
  }

  #buffers(): StreamBuffers {
    const buffers = buffersOf(this);
    if (buffers) return buffers;
    throw new Error("An AsyncChat needs a stream: call createSocket() first");
  }

  #openOutbox(): Outbox {
    const buffers = this.#buffers();
    this.#outbox ??= new Outbox(
      buffers,
      () => Math.max(1, this.acOutBufferSize),
    );
    return buffers.backlog = this.#outbox;
  }
}
