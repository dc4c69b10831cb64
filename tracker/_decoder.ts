import { copyOf, latin1, view } from "../_internal/base/bytes.ts";
import { LimitError } from "../_internal/base/errors.ts";
import { count, OptionTable } from "../_internal/base/options.ts";
import { setMember } from "../_internal/base/plain_data.ts";

/** What `bdecode` gives. A key holds one character for each byte. */
export type Bencoded =
  | number
  | bigint
  | Uint8Array<ArrayBuffer>
  | Bencoded[]
  | { [key: string]: Bencoded };

export const BDECODE_OPTIONS = new OptionTable("bdecode's options", {
  maxSize: count(32 * 1024 * 1024),
  maxDepth: count(256),
  maxValues: count(2_000_000),
});

const [D, E, I, L, COLON] = [..."deil:"].map((letter) => letter.charCodeAt(0));

/** A sign and the 20 digits of the largest 64-bit integer. */
const MAX_DIGITS = 21;

export class Decoder {
  readonly #bytes: Uint8Array;
  readonly #limits: typeof BDECODE_OPTIONS.defaults;
  #at = 0;
  #values = 0;

  constructor(bytes: Uint8Array, limits: typeof BDECODE_OPTIONS.defaults) {
    this.#bytes = bytes;
    this.#limits = limits;
  }

  readAll(): Bencoded {
    const { maxSize } = this.#limits;
    if (this.#bytes.length > maxSize) {
      throw new LimitError(`The input is over ${maxSize} bytes (maxSize)`);
    }
    const value = this.#value(1);
    if (this.#at < this.#bytes.length) {
      throw this.#fault("the end of the input");
    }
    return value;
  }

  #fault(expected: string, at = this.#at): SyntaxError {
    return new SyntaxError(
      `Malformed bencode at offset ${at}: expected ${expected}`,
    );
  }

  #value(depth: number): Bencoded {
    if (++this.#values > this.#limits.maxValues) {
      throw new LimitError(
        `Over ${this.#limits.maxValues} values at offset ${this.#at} (maxValues)`,
      );
    }
    const kind = this.#bytes[this.#at];
    if (kind === I) return this.#integer();
    if (kind !== L && kind !== D) return copyOf(this.#string("a value"));
    const { maxDepth } = this.#limits;
    if (depth > maxDepth) {
      throw new LimitError(
        `Values nest over ${maxDepth} levels deep at offset ${this.#at} (maxDepth)`,
      );
    }
    this.#at++;
    const items: Bencoded = kind === L ? [] : {};
    while (this.#bytes[this.#at] !== E) {
      if (Array.isArray(items)) items.push(this.#value(depth + 1));
      else this.#member(items, depth);
    }
    this.#at++;
    return items;
  }

  /** Keys out of order are taken, since real torrents have them. */
  #member(items: object, depth: number): void {
    const keyAt = this.#at;
    const key = latin1(this.#string("a key"));
    if (Object.hasOwn(items, key)) throw this.#fault("a new key", keyAt);
    setMember(items, key, this.#value(depth + 1));
  }

  #digits(end: number, expected: string): string {
    const ahead = this.#bytes.subarray(this.#at, this.#at + MAX_DIGITS + 1);
    const digits = latin1(ahead, 0, Math.max(0, ahead.indexOf(end)));
    if (!/^(0|-?[1-9]\d*)$/.test(digits)) throw this.#fault(expected);
    this.#at += digits.length + 1;
    return digits;
  }

  #integer(): number | bigint {
    this.#at++;
    const digits = this.#digits(E, "an integer");
    return Number.isSafeInteger(+digits) ? +digits : BigInt(digits);
  }

  #string(expected: string): Uint8Array {
    const start = this.#at;
    const size = Number(this.#digits(COLON, expected));
    if (size < 0 || this.#at + size > this.#bytes.length) {
      throw this.#fault("a length that fits the input", start);
    }
    return view(this.#bytes, this.#at, this.#at += size);
  }
}
