// Deferring work, waiting for changes, and yielding to the event loop.

import { setImmediate } from "node:timers";
import { getBuiltinModule } from "./builtin.ts";
import { now } from "./clock.ts";
import { startTimer } from "./timer.ts";

/** A promise to return where nothing has to be waited for. */
export const DONE: Promise<void> = Promise.resolve();

export function ignore(): void {}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then ===
    "function";
}

/** `then` for a hook's result, with no promise unless the hook gave one. */
export function andThen<T, U>(
  result: T | PromiseLike<T>,
  next: (value: T) => U | Promise<U>,
): U | Promise<U> {
  return isThenable(result)
    ? Promise.resolve(result).then(next)
    : next(result as T);
}

let nextTick: ((task: () => void) => void) | undefined;
let deferred: (() => void)[] = [];

function runDeferred(): void {
  const tasks = deferred;
  deferred = [];
  for (const task of tasks) task();
}

function scheduleDeferred(): void {
  nextTick ??= getBuiltinModule("node:process").nextTick;
  nextTick(runDeferred);
}

/** Runs `task`, which must not throw, once the pending promises have run. */
export function defer(task: () => void): void {
  // Going through a promise puts the tick behind the microtasks, whoever calls.
  if (deferred.push(task) === 1) DONE.then(scheduleDeferred);
}

const SLICE_MS = 5;
let calls = 0;
let sliceStart = 0;

function endSlice(): void {
  sliceStart = 0;
}

/**
 * Whether a loop that may never really wait has had its share. Buffered input
 * and ready sockets resolve as microtasks, which keep timers and peers out.
 */
export function shouldYield(): boolean {
  if (sliceStart === 0) {
    if (++calls % 32 !== 0) return false;
    sliceStart = now();
    setImmediate(endSlice);
    return false;
  }
  return now() - sliceStart > SLICE_MS;
}

/** Resolves after timers and sockets have had their turn. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** Lets tasks wait for a change of state. Free while no one waits. */
export class Condition {
  #waiting: PromiseWithResolvers<void> | undefined;

  changed(): Promise<void> {
    return (this.#waiting ??= Promise.withResolvers()).promise;
  }

  notify(): void {
    this.#waiting?.resolve();
    this.#waiting = undefined;
  }

  /** Waits for a change, but no longer than `ms`. */
  async changedWithin(ms: number): Promise<void> {
    const cancel = startTimer(ms, () => this.notify());
    await this.changed();
    cancel();
  }
}

/** Calls `listener` on abort, or now if that is past. Returns the undo. */
export function onAbort(
  signal: AbortSignal | undefined,
  listener: () => void,
): () => void {
  if (signal?.aborted) listener();
  else signal?.addEventListener("abort", listener, { once: true });
  return () => signal?.removeEventListener("abort", listener);
}
