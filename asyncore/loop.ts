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
  /** Ends after this many passes that called a hook or timed out. */
  count?: number;
  /** Calls `handleStop` on every channel of the map, and so ends the loop. */
  signal?: AbortSignal;
  /** Milliseconds that channels get to close after that. Default: 10,000. */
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
 * Calls the hooks of a map's channels until the last one has closed.
 *
 * @example
 * ```ts
 * import { loop } from "@batteries/net/asyncore";
 *
 * await loop({ signal: AbortSignal.timeout(60_000) });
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
