// Keeps a document's values within a small multiple of the limit on its size. A few
// bytes of XML can stand for an object that takes hundreds in V8.

import { LimitError } from "../_internal/base/errors.ts";
import { setMember } from "../_internal/base/plain_data.ts";
import { DEFAULT_MAX_SIZE } from "./_settings.ts";

/** Bytes of values for each byte of `maxSize`. */
const MULTIPLE = 4;

/** No value takes this many times its XML, so a short document need not be counted. */
const WORST_MULTIPLE = 32;

/** A value's place in an array that may have to grow. */
const SLOT_SIZE = 16;

/** A member whose name is new gives its struct a new layout. */
const MEMBER_SIZE = 128;

/** About how many bytes of V8's heap a value takes, without the values in it. */
function sizeOf(value: unknown): number {
  if (typeof value === "string") return value ? 16 + 2 * value.length : 0;
  if (typeof value !== "object" || value === null) return 0;
  // The first `push` makes room for 17 items.
  if (Array.isArray(value)) return value.length > 0 ? 168 : 32;
  if (value instanceof Uint8Array) return 200;
  return value instanceof Date ? 96 : 56;
}

/** Counts what the values of one document take, and throws if it is too much. */
export class MemoryBudget {
  readonly #limit: number;
  readonly #canRunOut: boolean;
  #spent = 0;

  constructor(xml: string, maxSize: number) {
    this.#limit = MULTIPLE * Math.max(maxSize, DEFAULT_MAX_SIZE);
    this.#canRunOut = xml.length * WORST_MULTIPLE > this.#limit;
  }

  count<Value>(value: Value): Value {
    if (!this.#canRunOut) return value;
    this.#spent += SLOT_SIZE + sizeOf(value);
    this.requireRoom(0);
    return value;
  }

  requireRoom(size: number): void {
    if (this.#spent + size <= this.#limit) return;
    throw new LimitError(
      `The document's values would take over ${this.#limit} bytes of memory (maxSize)`,
    );
  }

  addMember(struct: object, name: string, value: unknown): void {
    this.#spent += MEMBER_SIZE;
    setMember(struct, name, value);
  }
}
