import {
  blameIfLost,
  blamePeer,
  isPeerFault,
} from "../_internal/base/errors.ts";
import { ignore } from "../_internal/base/turn.ts";

/** A promise that knows whether anyone waits for it. */
class Watched extends Promise<void> {
  isAwaited = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  override then<A, B>(
    onValue?: ((value: void) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.isAwaited = true;
    return super.then(onValue, onError);
  }
}

/**
 * What a datagram's `reply` returns. A failure rejects it if the handler waits for
 * it, and else goes to `report`: it neither ends the process nor passes unseen.
 */
export function replyPromise(
  sending: Promise<void>,
  sender: Deno.Addr,
  report: (error: unknown) => void,
): Promise<void> {
  const reply: Watched = new Watched((resolve, reject) => {
    sending.then(resolve, (error) => {
      // A sender's socket file may be gone, and a forged sender may have port 0.
      const isGone = error instanceof Deno.errors.NotFound ||
        "port" in sender && sender.port === 0;
      reject(isGone ? blamePeer(error) : blameIfLost(error));
      if (reply.isAwaited) return;
      reply.catch(ignore);
      if (!isPeerFault(error)) report(error);
    });
  });
  return reply;
}
