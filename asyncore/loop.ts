import { Channel } from "./_channel.ts";
import { SERVER_DEFAULTS, withDefaults } from "../_internal/socket/options.ts";
import { LOOP_TIMEOUT, Scheduler } from "./_scheduler.ts";
import { onAbort } from "../_internal/base/turn.ts";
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
  const { timeout, drainTimeout } = withDefaults({
    timeout: LOOP_TIMEOUT,
    drainTimeout: SERVER_DEFAULTS.drainTimeout,
  }, options);
  const scheduler = Scheduler.of(options.map ?? socketMap);
  const channels = () =>
    scheduler.channels.members.filter((one) => one instanceof Channel);
  const run = scheduler.run(timeout, options.count ?? Infinity);
  let timer: ReturnType<typeof setTimeout> | undefined;
  const forget = onAbort(options.signal, () => {
    for (const channel of channels()) channel.stop();
    timer = setTimeout(() => {
      for (const channel of channels()) channel.abort();
      run.stop();
    }, Math.min(drainTimeout, 2 ** 31 - 1));
  });
  await run.done;
  clearTimeout(timer);
  forget();
}
