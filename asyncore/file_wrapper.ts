import { copyOf, view } from "../_internal/base/bytes.ts";
import { ignore } from "../_internal/base/turn.ts";

/** What a `FileWrapper` can wrap. */
export type FileLike =
  | Deno.FsFile
  | typeof Deno.stdin
  | ReadableStream<Uint8Array>
  | WritableStream<Uint8Array>
  | {
    readable: ReadableStream<Uint8Array>;
    writable: WritableStream<Uint8Array>;
  };

/**
 * Gives a file, standard input or a web stream the methods of a socket, so that
 * any dispatcher can run on it. The wrapper owns what it wraps.
 *
 * @example
 * ```ts
 * import { Dispatcher, FileWrapper, loop } from "@batteries/net/asyncore";
 * import assert from "node:assert/strict";
 *
 * class Counter extends Dispatcher {
 *   size = 0;
 *   override handleRead() {
 *     this.size += this.recv().length;
 *   }
 * }
 * const file = new FileWrapper(new Blob(["hello"]).stream());
 * const counter = new Counter(file);
 * await loop();
 * assert.equal(counter.size, 5);
 * ```
 */
export class FileWrapper {
  readonly #file: Deno.FsFile | undefined;
  readonly #reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  readonly #writer: WritableStreamDefaultWriter<Uint8Array> | undefined;
  readonly #closed = Promise.withResolvers<null>();
  #unread: Uint8Array = new Uint8Array();
  #writerClosed: Promise<void> | undefined;
  #isClosed = false;

  /** Takes `file` over. */
  constructor(file: FileLike) {
    if (file instanceof Deno.FsFile) {
      this.#file = file;
    } else if (file instanceof ReadableStream) {
      this.#reader = file.getReader();
    } else if (file instanceof WritableStream) {
      this.#writer = file.getWriter();
    } else {
      this.#reader = file.readable.getReader();
      if ("writable" in file) this.#writer = file.writable.getWriter();
    }
  }

  /**
   * Reads into a buffer. Gives the count, or `null` at the end.
   *
   * @example
   * ```ts
   * import { FileWrapper } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * const file = new FileWrapper(new Blob(["hello"]).stream());
   * assert.equal(await file.read(new Uint8Array(16)), 5);
   * assert.equal(await file.read(new Uint8Array(16)), null);
   * file.close();
   * ```
   */
  async read(into: Uint8Array): Promise<number | null> {
    if (this.#isClosed) return null;
    if (this.#file) return await this.#file.read(into);
    if (!this.#reader) return await this.#closed.promise;
    while (this.#unread.length === 0) {
      const { done, value } = await this.#reader.read();
      if (done) return null;
      this.#unread = value;
    }
    const size = Math.min(into.length, this.#unread.length);
    into.set(view(this.#unread, 0, size));
    this.#unread = view(this.#unread, size);
    return size;
  }

  /**
   * Writes some of `bytes`, and gives the count.
   *
   * @example
   * ```ts
   * import { FileWrapper } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * const { readable, writable } = new TransformStream();
   * const text = new Response(readable).text();
   * const file = new FileWrapper(writable);
   * assert.equal(await file.write(new TextEncoder().encode("hello")), 5);
   * file.close();
   * assert.equal(await text, "hello");
   * ```
   */
  async write(bytes: Uint8Array): Promise<number> {
    if (this.#file) return await this.#file.write(bytes);
    if (!this.#writer) throw new TypeError("The stream can only be read");
    await this.#writer.write(copyOf(bytes));
    return bytes.length;
  }

  /**
   * Closes a writable stream. What it wraps can still be read.
   *
   * @example
   * ```ts
   * import { FileWrapper } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * const file = new FileWrapper(new TransformStream());
   * await file.closeWrite();
   * assert.equal(await file.read(new Uint8Array(16)), null);
   * file.close();
   * ```
   */
  async closeWrite(): Promise<void> {
    await (this.#writerClosed ??= this.#writer?.close());
  }

  /**
   * Closes what it wraps.
   *
   * @example
   * ```ts
   * import { FileWrapper } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * const file = new FileWrapper(new Blob(["hello"]).stream());
   * file.close();
   * assert.equal(await file.read(new Uint8Array(16)), null);
   * ```
   */
  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#closed.resolve(null);
    this.#reader?.cancel().catch(ignore);
    // A channel has awaited this already, and reported its failure.
    (this.#writerClosed ??= this.#writer?.close())?.catch(ignore);
    this.#file?.close();
  }
}
