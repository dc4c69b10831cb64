// All that asynchat may reach of asyncore beyond its public classes.

import type { BufferedReader } from "../_internal/socket/reader.ts";
import type { Backlog } from "./_stream_port.ts";
import { type Dispatcher, streamOf } from "./dispatcher.ts";

export type { Backlog };

/** The input and output of a channel's stream. */
export interface StreamBuffers {
  /** The input, once connected. It is another object after `startTls`. */
  readonly reader: BufferedReader | undefined;
  /** Output that waits in front of the queue. Closing clears it. */
  backlog: Backlog | undefined;
  /** The output, backlog included, has reached `highWaterMark`. */
  readonly isFull: boolean;
  readonly isClosed: boolean;
  /** Calls no `handleRead` for what is buffered until more has arrived. */
  awaitMoreInput(): void;
  /** Offers what is buffered to `handleRead` again. */
  offerInput(): void;
  /** Whether `size` more bytes may be queued. Past the cap, the channel fails. */
  checkRoom(size: number): boolean;
  /** Queues output, ahead of the backlog. */
  queue(data: Uint8Array | string): void;
  /** Resolves once connected with at most `size` bytes queued, or closed. */
  whenQueuedAtMost(size: number): Promise<void>;
  /** Says that the backlog has emptied. */
  outputMoved(): void;
  /** Drops the backlog, and all that the system has not been asked to send. */
  discardOutput(): void;
  /** A hook's result, delayed by whatever it has passed to `waitUntil`. */
  awaitHook(result: void | Promise<void>): void | Promise<void>;
  /** Closes the channel: at once and through `handleError`, if `failure` is given. */
  end(failure?: { error: unknown }): void;
}

/** `undefined` unless the dispatcher has a stream. */
export function buffersOf(dispatcher: Dispatcher): StreamBuffers | undefined {
  return streamOf(dispatcher);
}
