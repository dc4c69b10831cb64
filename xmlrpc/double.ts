/**
 * A number that is written as a `double` even if it is whole.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Double, dumps } from "@batteries/net/xmlrpc";
 *
 * assert.match(dumps([2]), /<int>2</);
 * assert.match(dumps([new Double(2)]), /<double>2.0</);
 * ```
 */
export class Double {
  /** The number. */
  readonly value: number;

  /** Marks `value`. */
  constructor(value: number) {
    this.value = value;
  }

  /** The number, for arithmetic. */
  valueOf(): number {
    return this.value;
  }
}
