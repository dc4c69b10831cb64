/**
 * A first-in, first-out queue, for replies or jobs that wait their turn. Unlike
 * an array's `shift`, its `pop` stays quick however long it gets.
 *
 * @example
 * ```ts
 * import { Fifo } from "@batteries/net/asynchat";
 * import assert from "node:assert/strict";
 *
 * const queue = new Fifo(["first"]);
 * queue.push("second");
 * assert.deepEqual(queue.pop(), [true, "first"]);
 * assert.equal(queue.length, 1);
 * ```
 */
export class Fifo<T = unknown> {
  #items: (T | undefined)[];
  #head = 0;

  /** Starts with `items`, if given. */
  constructor(items: Iterable<T> = []) {
    this.#items = [...items];
  }

  /** How many items it holds. */
  get length(): number {
    return this.#items.length - this.#head;
  }

  /**
   * Whether it holds nothing.
   *
   * @example
   * ```ts
   * import { Fifo } from "@batteries/net/asynchat";
   * import assert from "node:assert/strict";
   *
   * assert.equal(new Fifo().isEmpty(), true);
   * assert.equal(new Fifo(["a"]).isEmpty(), false);
   * ```
   */
  isEmpty(): boolean {
    return this.length === 0;
  }

  /**
   * The oldest item, which stays in the queue, or `undefined` if there is none.
   *
   * @example
   * ```ts
   * import { Fifo } from "@batteries/net/asynchat";
   * import assert from "node:assert/strict";
   *
   * const queue = new Fifo(["a", "b"]);
   * assert.equal(queue.first(), "a");
   * assert.equal(queue.length, 2);
   * ```
   */
  first(): T | undefined {
    return this.#items[this.#head];
  }

  /**
   * Adds an item at the end.
   *
   * @example
   * ```ts
   * import { Fifo } from "@batteries/net/asynchat";
   * import assert from "node:assert/strict";
   *
   * const queue = new Fifo<string>();
   * queue.push("a");
   * assert.equal(queue.first(), "a");
   * ```
   */
  push(item: T): void {
    this.#items.push(item);
  }

  /**
   * Removes the oldest item: `[true, item]`, or `[false, null]` if empty.
   *
   * @example
   * ```ts
   * import { Fifo } from "@batteries/net/asynchat";
   * import assert from "node:assert/strict";
   *
   * const queue = new Fifo(["a"]);
   * assert.deepEqual(queue.pop(), [true, "a"]);
   * assert.deepEqual(queue.pop(), [false, null]);
   * ```
   */
  pop(): [true, T] | [false, null] {
    if (this.isEmpty()) return [false, null];
    const item = this.#items[this.#head] as T;
    this.#items[this.#head++] = undefined;
    // `shift` moves every item of a long array; this moves each only once.
    if (this.#head * 2 >= this.#items.length) {
      this.#items = this.#items.slice(this.#head);
      this.#head = 0;
    }
    return [true, item];
  }
}
