// Every read and write has a time limit that is almost never reached, and a
// timer costs 2 µs to set and clear. So all deadlines share one timer, and
// moving a deadline only stores a number.

import { now } from "./clock.ts";
import { SlotSet } from "./slot_set.ts";
import { LONGEST_TIMER } from "./timer.ts";

/** All the deadlines of the process, which the one timer sweeps. */
const watched = new SlotSet<Deadline>();
let timer: ReturnType<typeof setTimeout> | undefined;
let timerDue = Infinity;

function wakeAt(due: number): void {
  clearTimeout(timer);
  timerDue = due;
  if (due === Infinity) return;
  const delay = Math.ceil(due - performance.now());
  timer = setTimeout(sweep, Math.max(1, Math.min(delay, LONGEST_TIMER)));
  Deno.unrefTimer(timer);
}

function sweep(): void {
  const time = performance.now();
  const expired: Deadline[] = [];
  let next = Infinity;
  for (const deadline of watched.members) {
    if (deadline.due <= time) expired.push(deadline);
    else next = Math.min(next, deadline.due);
  }
  // A sweep visits every deadline, so the more there are, the rarer it is.
  wakeAt(Math.max(next, time + watched.members.length / 50));
  for (const deadline of expired) {
    if (deadline.due > time) continue;
    deadline.clear();
    deadline.onExpiry();
  }
}

/** A time limit that is cheap to set and to move. */
export class Deadline {
  due = Infinity;
  slot: number | undefined;
  readonly onExpiry: () => void;

  constructor(onExpiry: () => void) {
    this.onExpiry = onExpiry;
  }

  /** Expires `ms` from now. Zero and `Infinity` mean never. */
  set(ms: number): void {
    if (ms === 0 || ms === Infinity) return this.clear();
    this.due = now() + 1 + ms;
    if (this.slot === undefined) watched.add(this);
    if (this.due < timerDue) wakeAt(this.due);
  }

  clear(): void {
    this.due = Infinity;
  }

  /** Must be called at the end of the owner's life. */
  dispose(): void {
    this.clear();
    if (this.slot === undefined) return;
    watched.delete(this);
    if (watched.members.length === 0) wakeAt(Infinity);
  }
}
