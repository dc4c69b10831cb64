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
 * A channel for commands and replies. It cuts input at a terminator, and queues
 * output. Call `setTerminator`, and override `collectIncomingData` and
 * `foundTerminator`. Nothing limits how much comes before a terminator, so a
 * class that gathers it must set its own limit.
 *
 * @example
 * ```ts
 * import { AsyncChat } from "@batteries/net/asynchat";
 * import { DispatcherServer } from "@batteries/net/asyncore";
 * import assert from "node:assert/strict";
 *
 * class Acknowledger extends AsyncChat {
 *   override handleConnect() {
 *     this.setTerminator("\r\n");
 *   }
 *   override collectIncomingData() {}
 *   override foundTerminator() {
 *     this.push("ok\r\n");
 *   }
 * }
 * class Server extends DispatcherServer {
 *   override handleAccepted(socket: Deno.Conn) {
 *     this.adopt(new Acknowledger(socket));
 *   }
 * }
 * await using server = new Server({ port: 0 });
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * await client.write(new TextEncoder().encode("one\r\ntwo\r\n"));
 * await client.closeWrite();
 * assert.equal(await new Response(client.readable).text(), "ok\r\nok\r\n");
 * ```
 */
export class AsyncChat extends Dispatcher {
  /**
   * The most bytes that one call of `collectIncomingData` gets. Default: 64
   * KiB.
   */
  acInBufferSize = 65536;
  /**
   * Producers are pulled while fewer bytes than this wait to be sent. Default:
   * 64 KiB.
   */
  acOutBufferSize = 65536;

  #outbox: Outbox | undefined;
  #terminator: Terminator = null;
  /** The terminator as a byte string, if it is one of bytes. */
  #needle = "";
  /** Counts changes of terminator, which void a match that is under way. */
  #epoch = 0;
  #isClosing = false;

  /**
   * Receives input, never with the terminator. One message may come in several
   * calls. The bytes are yours to keep. A subclass must override it.
   *
   * @example
   * ```ts
   * import { AsyncChat } from "@batteries/net/asynchat";
   * import { FileWrapper, loop } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * const chunks: Uint8Array<ArrayBuffer>[] = [];
   * class Gatherer extends AsyncChat {
   *   override collectIncomingData(data: Uint8Array<ArrayBuffer>) {
   *     chunks.push(data);
   *   }
   * }
   * new Gatherer(new FileWrapper(new Blob(["hello"]).stream()));
   * await loop();
   * assert.equal(await new Blob(chunks).text(), "hello");
   * ```
   */
  collectIncomingData(_data: Uint8Array<ArrayBuffer>): void | Promise<void> {
    throw new Error("An AsyncChat must override collectIncomingData()");
  }

  /**
   * Return `false` if `collectIncomingData` is done with its bytes by the time
   * it returns. It is then lent the channel's own buffer, which saves a copy.
   * Default: `true`.
   *
   * @example
   * ```ts
   * import { AsyncChat } from "@batteries/net/asynchat";
   * import { FileWrapper, loop } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class Counter extends AsyncChat {
   *   size = 0;
   *   override keepsIncomingData() {
   *     return false;
   *   }
   *   override collectIncomingData(data: Uint8Array) {
   *     this.size += data.length;
   *   }
   * }
   * const chat = new Counter(new FileWrapper(new Blob(["hello"]).stream()));
   * await loop();
   * assert.equal(chat.size, 5);
   * ```
   */
  keepsIncomingData(): boolean {
    return true;
  }

  /**
   * Called at the end of each message. What follows has not been touched, so
   * this may set another terminator for it. A subclass that sets a terminator
   * must override it.
   *
   * @example
   * ```ts
   * import { AsyncChat } from "@batteries/net/asynchat";
   * import { FileWrapper, loop } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class LineCounter extends AsyncChat {
   *   lines = 0;
   *   override collectIncomingData() {}
   *   override foundTerminator() {
   *     this.lines++;
   *   }
   * }
   * const input = new Blob(["one\ntwo\n"]).stream();
   * const chat = new LineCounter(new FileWrapper(input));
   * chat.setTerminator("\n");
   * await loop();
   * assert.equal(chat.lines, 2);
   * ```
   */
  foundTerminator(): void | Promise<void> {
    throw new Error("An AsyncChat must override foundTerminator()");
  }

  /**
   * Sets what ends a message, for all input that is still to be collected: a
   * string, bytes, or a count of bytes. A count runs down to 0, which like
   * `null`, the default, collects for ever.
   *
   * @example
   * ```ts
   * import { AsyncChat } from "@batteries/net/asynchat";
   * import { FileWrapper, loop } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * // A line gives the size of the body that follows it.
   * const parts = [""];
   * class Sized extends AsyncChat {
   *   override collectIncomingData(data: Uint8Array) {
   *     parts[0] += new TextDecoder().decode(data);
   *   }
   *   override foundTerminator() {
   *     const wasLine = this.getTerminator() === "\n";
   *     this.setTerminator(wasLine ? Number(parts[0]) : "\n");
   *     parts.unshift("");
   *   }
   * }
   * const input = new Blob(["3\na\nb"]).stream();
   * new Sized(new FileWrapper(input)).setTerminator("\n");
   * await loop();
   * assert.deepEqual(parts, ["", "a\nb", "3"]);
   * ```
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

  /**
   * The current terminator. For a count, it is the bytes that are still to
   * come.
   *
   * @example
   * ```ts
   * import { AsyncChat } from "@batteries/net/asynchat";
   * import assert from "node:assert/strict";
   *
   * const chat = new AsyncChat();
   * assert.equal(chat.getTerminator(), null);
   * chat.setTerminator("\r\n");
   * assert.equal(chat.getTerminator(), "\r\n");
   * ```
   */
  getTerminator(): Terminator {
    return this.#terminator;
  }

  /**
   * Queues bytes, or a string as UTF-8, behind all earlier output. Past
   * `maxOutputSize` the channel closes, through `handleError`.
   *
   * @example
   * ```ts
   * import { AsyncChat } from "@batteries/net/asynchat";
   * import { DispatcherServer } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class Greeter extends AsyncChat {
   *   override handleConnect() {
   *     this.push("hello");
   *     this.closeWhenDone();
   *   }
   * }
   * class Server extends DispatcherServer {
   *   override handleAccepted(socket: Deno.Conn) {
   *     this.adopt(new Greeter(socket));
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "hello");
   * ```
   */
  push(data: Uint8Array | string): void {
    const buffers = this.#buffers();
    if (typeof data !== "string") data = toBytes(data);
    if (!buffers.checkRoom(data.length)) return;
    if (this.#outbox?.isEmpty === false) this.#outbox.addData(data);
    else buffers.queue(data);
  }

  /**
   * Queues a stream, an iterable or another {@linkcode Producer}, which is
   * pulled only as the peer reads. If it throws, the connection is dropped.
   *
   * @example
   * ```ts
   * import { AsyncChat } from "@batteries/net/asynchat";
   * import { DispatcherServer } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class Download extends AsyncChat {
   *   override handleConnect() {
   *     this.pushWithProducer(new Blob(["a large file"]).stream());
   *     this.push(".");
   *     this.closeWhenDone();
   *   }
   * }
   * class Server extends DispatcherServer {
   *   override handleAccepted(socket: Deno.Conn) {
   *     this.adopt(new Download(socket));
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "a large file.");
   * ```
   */
  pushWithProducer(producer: Producer): void {
    this.#buffers().checkRoom(0);
    this.#openOutbox().addProducer(producer);
  }

  /**
   * Takes no more input, and closes when all that is queued has been sent.
   * Unlike `close`, it waits for producers.
   *
   * @example
   * ```ts
   * import { AsyncChat } from "@batteries/net/asynchat";
   * import { DispatcherServer } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class Farewell extends AsyncChat {
   *   override handleConnect() {
   *     this.pushWithProducer(["good", "bye"]);
   *     this.closeWhenDone();
   *   }
   * }
   * class Server extends DispatcherServer {
   *   override handleAccepted(socket: Deno.Conn) {
   *     this.adopt(new Farewell(socket));
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "goodbye");
   * ```
   */
  closeWhenDone(): void {
    this.#isClosing = true;
    if (this.connected && this.#outbox?.isEmpty !== false) this.close();
    else this.#openOutbox().addClose();
  }

  /**
   * Drops unread input, unsent output and all producers.
   *
   * @example
   * ```ts
   * import { AsyncChat } from "@batteries/net/asynchat";
   * import { DispatcherServer } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class Fickle extends AsyncChat {
   *   override handleConnect() {
   *     this.pushWithProducer(["a long ", "report"]);
   *     this.discardBuffers();
   *     this.push("Cancelled");
   *     this.closeWhenDone();
   *   }
   * }
   * class Server extends DispatcherServer {
   *   override handleAccepted(socket: Deno.Conn) {
   *     this.adopt(new Fickle(socket));
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "Cancelled");
   * ```
   */
  discardBuffers(): void {
    const buffers = this.#buffers();
    buffers.reader?.skip(buffers.reader.buffered);
    this.#epoch++;
    this.#isClosing = false;
    buffers.discardOutput();
  }

  /**
   * Cuts the input up, and calls `collectIncomingData` and `foundTerminator`.
   * Override those, and leave this as it is.
   */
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
