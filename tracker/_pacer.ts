import { now } from "../_internal/base/clock.ts";
import { nextTurn } from "../_internal/base/turn.ts";

/** Milliseconds after which long work lets requests in. */
const SLICE = 2;

/** Cuts long work into slices: `if (pacer.isDue) await pacer.pause()`. */
export class Pacer {
  #end = now() + SLICE;

  get isDue(): boolean {
    return now() > this.#end;
  }

  async pause(): Promise<void> {
    await nextTurn();
    this.#end = now() + SLICE;
  }
}
