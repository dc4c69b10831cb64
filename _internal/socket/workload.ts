import { type Member, SlotSet } from "../base/slot_set.ts";
import { Condition, DONE, ignore } from "../base/turn.ts";
import { startTimer } from "../base/timer.ts";

/** Something that a server must see the end of before it has stopped. */
export interface Work extends Member {
  /** Asks it to end as soon as that loses nothing. */
  stop(): void;
  /** Ends it now. */
  abort(): void;
}

/** What a server has in hand, and how that drains when it stops. */
export class Workload {
  /** Handlers that are running. They can be waited for, but not ended. */
  tasks = 0;
  stopping = false;
  /** Notified when the stop begins, and by the server when it has room again. */
  readonly changes: Condition = new Condition();

  /** Resolves when the server's own socket, if it has been closed, is gone. */
  released: Promise<void> = DONE;

  readonly #items = new SlotSet<Work>();
  readonly #cleanUps: (() => void)[] = [];
  readonly #drained = Promise.withResolvers<void>();
  #cancelTimer = ignore;
  #overdue = false;

  /** Resolves when all work has ended after a `drain`. */
  get drained(): Promise<void> {
    return this.#drained.promise;
  }

  add(work: Work): void {
    this.#items.add(work);
    if (this.stopping) work.stop();
  }

  delete(work: Work): void {
    this.#items.delete(work);
    this.#check();
  }

  endTask(): void {
    this.tasks--;
    this.#check();
  }

  /** Keeps something that work needs until the drain is over. */
  afterDrain(cleanUp: () => void): void {
    this.#cleanUps.push(cleanUp);
    this.#check();
  }

  /** Stops all work, and aborts what is left after `timeout`. */
  drain(timeout: number): void {
    if (this.stopping) return;
    this.stopping = true;
    this.changes.notify();
    this.#cancelTimer = startTimer(timeout, () => this.abort());
    for (const work of [...this.#items.members]) work.stop();
    this.#check();
  }

  abort(): void {
    this.#overdue = true;
    for (const work of [...this.#items.members]) work.abort();
    this.#check();
  }

  #check(): void {
    if (!this.stopping || this.#items.members.length > 0) return;
    if (this.tasks > 0 && !this.#overdue) return;
    this.#cancelTimer();
    for (const cleanUp of this.#cleanUps.splice(0)) cleanUp();
    this.#drained.resolve(this.released);
  }
}
