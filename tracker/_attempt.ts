import type { NetAddress } from "../_internal/base/address.ts";
import { andThen, isThenable } from "../_internal/base/turn.ts";
import type { BaseTracker } from "./base_tracker.ts";
import type { TrackerError } from "./error.ts";

/** Runs a request. Whatever fails in it comes to `refuse` as a refusal. */
export function attempt<Result, Answer>(
  tracker: BaseTracker,
  peer: NetAddress,
  work: () => Result | Promise<Result>,
  answer: (result: Result) => Answer,
  refuse: (error: TrackerError) => Answer,
): Answer | Promise<Answer> {
  const fail = (error: unknown) => refuse(tracker.refusalFor(error, peer));
  try {
    const answered = andThen(work(), answer);
    return isThenable(answered)
      ? Promise.resolve(answered).catch(fail)
      : answered;
  } catch (error) {
    return fail(error);
  }
}

/** The interval to tell a peer, in the whole seconds that the protocols use. */
export function secondsOf({ interval, intervalJitter }: BaseTracker): number {
  const jitter = intervalJitter && intervalJitter * (2 * Math.random() - 1);
  return Math.ceil((interval + jitter) / 1000);
}
