import { type Member, SlotSet } from "../_internal/base/slot_set.ts";
import { defer, nextTurn, shouldYield } from "../_internal/base/turn.ts";
import { LONGEST_TIMER } from "../_internal/base/timer.ts";

/** What a scheduler runs. */
export interface Serviceable extends Member {
  /** It is in the next pass. */
  isQueued: boolean;
  /** Calls the hooks that are due. `isRecheck` says that another channel has acted. */
  service(isRecheck: boolean): void;
}

export interface Run {
  /** Ends the run. */
  stop(): void;
  /** Resolves when the run has ended. */
  done: Promise<void>;
}

/** The longest wait between two passes, unless a loop is given another. */
export const LOOP_TIMEOUT = 30_000;

/** A channel map is the user's own plain `Map`, with no room for its scheduler. */
const schedulers = new WeakMap<object, Scheduler>();

/** Runs the passes over one channel map, for as long as any loop is on it. */
export class Scheduler {
  /** Channels that are open, or closed and still sending. */
  readonly channels = new SlotSet<Serviceable>();
  /** Channels that override `readable` or `writable`, which any hook may affect. */
  readonly polled = new Set<Serviceable>();
  /** A hook was called in this pass. */
  hookRan = false;

  #ready: Serviceable[] = [];
  #isRecheckDue = false;
  #scheduled = false;
  readonly #runs = new Set<{ passesLeft: number; stop(): void }>();

  static of(map: object): Scheduler {
    let scheduler = schedulers.get(map);
    if (!scheduler) schedulers.set(map, scheduler = new Scheduler());
    return scheduler;
  }

  /** Puts a channel in the next pass. */
  enqueue(channel: Serviceable): void {
    if (!channel.isQueued) this.#ready.push(channel);
    channel.isQueued = true;
    this.#schedule();
  }

  /** Makes the next pass visit all the polled channels. */
  recheckPolled(): void {
    if (this.polled.size === 0) return;
    this.#isRecheckDue = true;
    this.#schedule();
  }

  remove(channel: Serviceable): void {
    this.channels.delete(channel);
    this.polled.delete(channel);
    channel.isQueued = false;
    if (this.channels.members.length > 0) return this.recheckPolled();
    for (const run of [...this.#runs]) run.stop();
  }

  /** Serves until stopped, for `count` passes, or until no channel is left. */
  run(timeout: number, count: number): Run {
    const { promise, resolve } = Promise.withResolvers<void>();
    const timer = setInterval(() => {
      this.#isRecheckDue = true;
      this.#pass(true);
    }, Math.min(timeout, LONGEST_TIMER));
    const run = {
      passesLeft: count,
      stop: () => {
        clearInterval(timer);
        this.#runs.delete(run);
        resolve();
      },
    };
    this.#runs.add(run);
    if (this.channels.members.length === 0 || count <= 0) run.stop();
    this.#isRecheckDue = true;
    this.#schedule();
    return { stop: run.stop, done: promise };
  }

  #schedule(): void {
    if (this.#scheduled || this.#runs.size === 0) return;
    this.#scheduled = true;
    if (shouldYield()) nextTurn().then(this.#onScheduled);
    else defer(this.#onScheduled);
  }

  readonly #onScheduled = (): void => {
    this.#scheduled = false;
    if (this.#runs.size > 0) this.#pass(false);
  };

  #pass(timedOut: boolean): void {
    const ready = this.#ready;
    const isRecheck = this.#isRecheckDue;
    this.#ready = [];
    this.#isRecheckDue = this.hookRan = false;
    for (const channel of ready) {
      if (!channel.isQueued) continue;
      channel.isQueued = false;
      if (!isRecheck || !this.polled.has(channel)) channel.service(false);
    }
    if (isRecheck) { for (const channel of this.polled) channel.service(true); }
    if (!this.hookRan && !timedOut) return;
    for (const run of this.#runs) if (--run.passesLeft <= 0) run.stop();
  }
}
