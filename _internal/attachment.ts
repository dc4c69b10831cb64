/**
 * State that other files of the package keep on a public object, out of its
 * type. A `WeakMap` would do, but its entries survive minor collections, which
 * is costly for what is made for each connection.
 */
export class Attachment<Value> {
  readonly #key = Symbol();

  get(holder: object): Value {
    return (holder as Record<symbol, Value>)[this.#key];
  }

  set(holder: object, value: Value): void {
    (holder as Record<symbol, Value>)[this.#key] = value;
  }
}
