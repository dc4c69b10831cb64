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

/** Produces fixed data, a piece at a time. */
export class SimpleProducer {
  readonly #data: Uint8Array;
  readonly #bufferSize: number;
  #at = 0;

  /** Each piece of `data` has at most `bufferSize` bytes. */
  constructor(data: Uint8Array | string, bufferSize = 512) {
    if (!Number.isInteger(bufferSize) || bufferSize < 1) {
      throw new RangeError(
        `Invalid bufferSize ${bufferSize}: expected a whole number above 0`,
      );
    }
    this.#data = copyOf(toBytes(data));
    this.#bufferSize = bufferSize;
  }

  /** The next piece, which is empty at the end. */
  more(): Uint8Array<ArrayBuffer> {
    const start = this.#at;
    this.#at = Math.min(start + this.#bufferSize, this.#data.length);
    return copyOf(this.#data, start, this.#at);
  }
}
