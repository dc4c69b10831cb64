// Every read and write has a time limit that is almost never reached, and a
// timer costs 2 µs to set and clear. So all deadlines share one timer, and
// moving a deadline only stores a number.

const LONGEST_TIMER = 2 ** 31 - 1;
const watched = new Set<Deadline>();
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
  const now = performance.now();
  const expired: Deadline[] = [];
  let next = Infinity;
  for (const deadline of watched) {
    if (deadline.due <= now) expired.push(deadline);
    else next = Math.min(next, deadline.due);
  }
  // A sweep visits every deadline, so the more there are, the rarer it is.
  wakeAt(Math.max(next, now + watched.size / 50));
  for (const deadline of expired) {
    if (deadline.due > now) continue;
    deadline.clear();
    deadline.onExpiry();
  }
}

/** A time limit that is cheap to set and to move. */
export class Deadline {
  due = Infinity;
  #watched = false;
  readonly onExpiry: () => void;

  constructor(onExpiry: () => void) {
    this.onExpiry = onExpiry;
  }

  /** Expires `ms` from now. Zero and `Infinity` mean never. */
  set(ms: number): void {
    if (ms === 0 || ms === Infinity) return this.clear();
    this.due = performance.now() + ms;
    if (!this.#watched) watched.add(this);
    this.#watched = true;
    if (this.due < timerDue) wakeAt(this.due);
  }

  clear(): void {
    this.due = Infinity;
  }

  /** Must be called at the end of the owner's life. */
  dispose(): void {
    this.clear();
    if (!this.#watched) return;
    this.#watched = false;
    watched.delete(this);
    if (watched.size === 0) wakeAt(Infinity);
  }
}
