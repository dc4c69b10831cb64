/** A number that is written as a `double` even if it is whole. */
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
