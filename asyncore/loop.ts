import { Channel } from "./_channel.ts";
import { DISPATCHER_SERVER_OPTIONS } from "../_internal/socket/options.ts";
import { LOOP_TIMEOUT, Scheduler } from "./_scheduler.ts";
import { ignore, onAbort } from "../_internal/base/turn.ts";
import {
  count,
  duration,
  type EntriesOf,
  OptionTable,
} from "../_internal/base/options.ts";
import { startTimer } from "../_internal/base/timer.ts";
import { type ChannelMap, socketMap } from "./dispatcher.ts";

/** Options of `loop`. */
export interface LoopOptions {
  /** The longest wait between two passes, in milliseconds. Default: 30,000. */
  timeout?: number;
  /** The channels to serve. Default: `socketMap`. */
  map?: ChannelMap;
  /**
   * Ends after this many passes that called a hook or timed out. Default: no
   * limit.
   */
  count?: number;
  /**
   * Calls `handleStop` on every channel of the map, and so ends the loop.
   * Default: none.
   */
  signal?: AbortSignal;
  /**
   * Milliseconds that channels get to close once `signal` has aborted. Default:
   * 10,000.
   */
  drainTimeout?: number;
}

const { map, signal, drainTimeout } = DISPATCHER_SERVER_OPTIONS.entries;

const LOOP_OPTIONS = new OptionTable(
  "the options of loop()",
  {
    timeout: duration(LOOP_TIMEOUT),
    count: count(Infinity, { min: 0 }),
    map,
    signal,
    drainTimeout,
  } satisfies EntriesOf<LoopOptions>,
);

/**
 * Runs channels: it calls their hooks until the last one has closed. Clients
 * and files need it, while a {@linkcode DispatcherServer} runs its own.
 *
 * @example
 * ```ts
 * import { Dispatcher, loop } from "@batteries/net/asyncore";
 * import assert from "node:assert/strict";
 *
 * const listener = new Dispatcher();
 * listener.createSocket();
 * listener.bind({ port: 0 });
 * listener.listen();
 *
 * await loop({ signal: AbortSignal.timeout(10) });
 * assert.equal(listener.accepting, false);
 * ```
 */
export async function loop(options: LoopOptions = {}): Promise<void> {
  const { timeout, count, drainTimeout } = LOOP_OPTIONS.take(options);
  const scheduler = Scheduler.of(options.map ?? socketMap);
  const channels = () =>
    scheduler.channels.members.filter((one) => one instanceof Channel);
  const run = scheduler.run(timeout, count);
  let cancel = ignore;
  const forget = onAbort(options.signal, () => {
    for (const channel of channels()) channel.stop();
    cancel = startTimer(drainTimeout, () => {
      for (const channel of channels()) channel.abort();
      run.stop();
    });
  });
  await run.done;
  cancel();
  forget();
}
