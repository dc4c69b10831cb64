// Input that reaches a closed socket draws a reset, which destroys the output that
// is still under way (RFC 9112 §9.6). So a closing connection stays open, and drops
// its input, until the peer ends too or can be taken to have read everything.

import { now } from "../base/clock.ts";
import { Deadline } from "../base/deadline.ts";
import { type Progress, STEP_SIZE, SYSTEM_BUFFER } from "./send_buffer.ts";

/** Output of this size leaves in the first round trip (RFC 6928). */
const SMALL = 16 * 1024;

/** Where no output is at stake, a peer that is silent for this long is left. */
const PAUSE = 250;

/** At a stop, where delivery can't be seen, a peer must have talked within this long. */
const STOP_PATIENCE = 1000;

/** The most output that may be unread, if the peer reads 64 KiB in each `stepTime`. */
export class UnreadOutput {
  stepTime = 0;
  #size = 0;
  #at = 0;

  get size(): number {
    return this.#sizeAt(now());
  }

  get isSmall(): boolean {
    return this.size <= SMALL;
  }

  add(size: number): void {
    const time = now();
    this.#size = Math.min(this.#sizeAt(time) + size, SYSTEM_BUFFER);
    this.#at = time;
  }

  #sizeAt(time: number): number {
    const read = (time - this.#at) / this.stepTime * STEP_SIZE;
    return read < this.#size ? this.#size - read : 0;
  }
}

export interface Lingering {
  settings: { lingerTimeout: number; writeTimeout: number };
  stopping: boolean;
  abort(): void;
}

/** Aborts a closing connection when its time has come. */
export class Linger {
  readonly #connection: Lingering;
  readonly #unread: UnreadOutput;
  readonly #progress: Progress | undefined;
  readonly #deadline = new Deadline(() => this.#check());
  readonly #startedAt = now();
  #due: number;
  #hasHeard = false;
  #isOver = false;

  /** `progress` is needed only if the output is not small. */
  constructor(
    connection: Lingering,
    unread: UnreadOutput,
    progress?: Progress,
  ) {
    this.#connection = connection;
    this.#unread = unread;
    this.#progress = progress;
    this.#due = this.#startedAt + connection.settings.lingerTimeout;
    this.#wait();
  }

  readonly onInput = (): void => void (this.#hasHeard = true);

  dispose(): void {
    this.#isOver = true;
    this.#deadline.dispose();
  }

  #wait(): void {
    this.#deadline.set(
      Math.min(PAUSE, this.#connection.settings.lingerTimeout || PAUSE),
    );
  }

  async #check(): Promise<void> {
    const { settings, stopping } = this.#connection;
    const isSeen = await this.#progress?.isMoving(
      settings.writeTimeout || Infinity,
    );
    const isWorthAGuess = !stopping || this.#hasHeard ||
      now() - this.#startedAt < STOP_PATIENCE;
    const isDelivering = this.#progress &&
      (isSeen ?? (isWorthAGuess && this.#unread.size > 0));
    if (this.#isOver) return;
    // What the peer's system has taken, its program has yet to read.
    if (isDelivering) this.#due = now() + settings.lingerTimeout;
    const isNeeded = this.#hasHeard || this.#progress && !stopping;
    if (!isDelivering && (!isNeeded || now() >= this.#due)) {
      return this.#connection.abort();
    }
    // Once a peer has talked over large output, a pause doesn't show that it is done.
    if (!this.#progress) this.#hasHeard = false;
    this.#wait();
  }
}
