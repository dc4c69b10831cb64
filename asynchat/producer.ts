import { copyOf, toBytes } from "../_internal/base/bytes.ts";

/**
 * A source of output that is pulled only as the socket drains. A `more` that
 * gives nothing, or something empty, has finished.
 */
export type Producer =
  | {
    more():
      | Uint8Array
      | string
      | null
      | undefined
      | Promise<Uint8Array | string | null | undefined>;
  }
  | Iterable<Uint8Array | string>
  | AsyncIterable<Uint8Array | string>
  | ReadableStream<Uint8Array | string>;

/**
 * Gives fixed data to `pushWithProducer` a piece at a time.
 *
 * @example
 * ```ts
 * import { AsyncChat, SimpleProducer } from "@batteries/net/asynchat";
 * import { DispatcherServer } from "@batteries/net/asyncore";
 * import assert from "node:assert/strict";
 *
 * class Download extends AsyncChat {
 *   override handleConnect() {
 *     this.pushWithProducer(new SimpleProducer("a long text", 4));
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
 * assert.equal(await new Response(client.readable).text(), "a long text");
 * ```
 */
export class SimpleProducer {
  readonly #data: Uint8Array;
  readonly #bufferSize: number;
  #at = 0;

  /** Each piece of `data` has at most `bufferSize` bytes, by default 512. */
  constructor(data: Uint8Array | string, bufferSize = 512) {
    if (!Number.isInteger(bufferSize) || bufferSize < 1) {
      throw new RangeError(
        `Invalid bufferSize ${bufferSize}: expected a whole number above 0`,
      );
    }
    this.#data = copyOf(toBytes(data));
    this.#bufferSize = bufferSize;
  }

  /**
   * The next piece, which is empty at the end.
   *
   * @example
   * ```ts
   * import { SimpleProducer } from "@batteries/net/asynchat";
   * import assert from "node:assert/strict";
   *
   * const producer = new SimpleProducer(Uint8Array.of(1, 2, 3), 2);
   * assert.deepEqual([...producer.more()], [1, 2]);
   * assert.deepEqual([...producer.more()], [3]);
   * assert.deepEqual([...producer.more()], []);
   * ```
   */
  more(): Uint8Array<ArrayBuffer> {
    const start = this.#at;
    this.#at = Math.min(start + this.#bufferSize, this.#data.length);
    return copyOf(this.#data, start, this.#at);
  }
}
