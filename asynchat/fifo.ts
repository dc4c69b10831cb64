/** A first-in, first-out queue, such as holds data and producers. */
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

  /** Whether it holds nothing. */
  isEmpty(): boolean {
    return this.length === 0;
  }

  /** The oldest item, which stays. */
  first(): T | undefined {
    return this.#items[this.#head];
  }

  /** Adds an item at the end. */
  push(item: T): void {
    this.#items.push(item);
  }

  /** Removes the oldest item: `[true, item]`, or `[false, null]` if empty. */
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
