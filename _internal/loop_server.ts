import type { Address } from "./base/address.ts";
import type { Channel } from "../asyncore/_channel.ts";
import { channelOf, type Dispatcher } from "../asyncore/dispatcher.ts";
import {
  SERVER_DEFAULTS,
  type ServerOptions,
  withDefaults,
} from "./socket/options.ts";
import { Scheduler } from "../asyncore/_scheduler.ts";
import { type Work, Workload } from "./socket/workload.ts";

export const LOOP_TIMEOUT = 30_000;

/**
 * A class, because V8 may learn to put a literal straight in the old heap, where
 * it would keep its channel through minor collections.
 */
class ChannelWork implements Work {
  slot: number | undefined;
  readonly stop: () => void;
  readonly #channel: Channel;

  constructor(channel: Channel, stop: () => void) {
    this.#channel = channel;
    this.stop = stop;
  }

  abort(): void {
    this.#channel.abort();
  }
}

/** The life of a server that is a listening dispatcher and its channels. */
export class LoopServer {
  readonly workload = new Workload();
  readonly #scheduler: Scheduler;
  readonly #drainTimeout: number;
  #isServing = false;

  /** Makes `listener`, which is in `map`, listen on `address`. */
  constructor(
    listener: Dispatcher,
    address: Address,
    options: ServerOptions & { map: object },
  ) {
    const { signal, map } = options;
    this.#scheduler = Scheduler.of(map);
    this.#drainTimeout = withDefaults(SERVER_DEFAULTS, options).drainTimeout;
    listener.createSocket();
    listener.bind(address);
    listener.listen(undefined, options);
    const stop = () => void this.shutdown();
    if (signal?.aborted) queueMicrotask(stop);
    signal?.addEventListener("abort", stop);
    this.workload.afterDrain(() => signal?.removeEventListener("abort", stop));
    const channel = channelOf(listener);
    channel.whenClosed().then(stop);
    this.adopt(listener, () => {
      channel.close();
      this.workload.released = channel.portClosed;
    });
  }

  /** Counts a channel as work until its last hook and byte are through. */
  adopt(dispatcher: Dispatcher, stop: () => void): void {
    const channel = channelOf(dispatcher);
    const work = new ChannelWork(channel, stop);
    channel.onStop = stop;
    channel.onGone = () => this.workload.delete(work);
    this.workload.add(work);
  }

  serveForever(): Promise<void> {
    if (!this.#isServing) {
      this.#isServing = true;
      const run = this.#scheduler.run(LOOP_TIMEOUT, Infinity);
      this.workload.afterDrain(run.stop);
    }
    return this.workload.drained;
  }

  shutdown(): Promise<void> {
    this.workload.drain(this.#drainTimeout);
    return this.workload.released;
  }

  dispose(): Promise<void> {
    this.shutdown();
    return this.serveForever();
  }
}
