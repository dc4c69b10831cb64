import { onAbort } from "../_internal/base/turn.ts";

/** Lets a number of tasks go on at once. The others wait, in order. */
export class Semaphore {
  readonly #waiting = new Set<() => void>();
  #free: number;

  constructor(size: number) {
    this.#free = size;
  }

  async acquire(signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    if (this.#free >= 1) return void this.#free--;
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    this.#waiting.add(resolve);
    const forget = onAbort(signal, () => {
      this.#waiting.delete(resolve);
      reject(signal.reason);
    });
    await promise.finally(forget);
  }

  release(): void {
    const [next] = this.#waiting;
    if (!next) return void this.#free++;
    this.#waiting.delete(next);
    next();
  }
}
