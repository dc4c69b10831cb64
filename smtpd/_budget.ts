/** The bytes that a server's messages may hold in memory, all together. */
export class Budget {
  used = 0;
  readonly #limit: number;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Takes `size` bytes if they are free. They must be given back. */
  take(size: number): boolean {
    if (this.used + size > this.#limit) return false;
    this.used += size;
    return true;
  }

  giveBack(size: number): void {
    this.used -= size;
  }
}
