// The two ways in which a message reaches a server's hook: whole, or as a stream.

import { Condition, ignore, isThenable } from "../_internal/base/turn.ts";
import { type Budget, MessageBuffer } from "./_message_buffer.ts";
import { NO_ROOM } from "./_reply.ts";
import type { Verdict } from "./envelope.ts";

type Bytes = Uint8Array<ArrayBuffer>;
type Verdicts = Verdict | Verdict[] | Promise<Verdict | Verdict[]>;

/** Unread bytes of a stream at which its sender has to wait. */
const HIGH_WATER_MARK = 64 * 1024;

/**
 * Whether a server takes messages as streams. The hook that is overridden last
 * wins. Where one class has both, it streams unless `mustKeep` is set.
 */
export function takesStreams(
  server: { processMessageStream?: unknown },
  mustKeep: boolean,
): boolean {
  if (typeof server.processMessageStream !== "function") return false;
  for (let owner = server;; owner = Object.getPrototypeOf(owner)) {
    const hasStream = Object.hasOwn(owner, "processMessageStream");
    if (Object.hasOwn(owner, "processMessage")) return hasStream && !mustKeep;
    if (hasStream) return true;
  }
}

/** A message that is gathered in memory. It counts until it is released. */
export class BufferedMessage {
  /** All of it, once it has ended. */
  data: Bytes | undefined;

  readonly #buffer = new MessageBuffer();
  readonly #budget: Budget;
  readonly #hook: (data: Bytes) => Verdicts;
  #counted = 0;
  #lacksRoom = false;
  #hookSettled: Promise<void> | undefined;

  constructor(budget: Budget, hook: (data: Bytes) => Verdicts) {
    this.#budget = budget;
    this.#hook = hook;
  }

  /** What has come so far. */
  bytes(): Uint8Array {
    return this.data ?? this.#buffer.bytes();
  }

  append(bytes: Uint8Array): void {
    this.#lacksRoom ||= !this.#budget.take(bytes.length);
    if (this.#lacksRoom) return this.release();
    this.#counted += bytes.length;
    this.#buffer.append(bytes);
  }

  end(): Verdicts {
    if (this.#lacksRoom) return NO_ROOM.text;
    this.data = this.#buffer.bytes();
    this.#buffer.release();
    const result = this.#hook(this.data);
    if (!isThenable(result)) return result;
    const pending = Promise.resolve(result);
    this.#hookSettled = pending.then(ignore, ignore);
    return pending;
  }

  release(): void {
    const counted = this.#counted;
    this.#counted = 0;
    this.#buffer.release();
    // The client may have left while the hook still holds the message.
    if (!this.#hookSettled) return this.#budget.giveBack(counted);
    this.#hookSettled.then(() => this.#budget.giveBack(counted));
  }
}

/** A message that a hook reads while it arrives. */
export class StreamedMessage {
  readonly #unread = new MessageBuffer();
  readonly #changes = new Condition();
  readonly #result: Promise<Verdict | Verdict[]>;
  #controller!: ReadableByteStreamController;
  #hasEnded = false;
  /** The stream is over, so what still comes is dropped. */
  #isDropping = false;

  /** Calls `hook`. */
  constructor(hook: (body: ReadableStream<Bytes>) => Verdicts) {
    const body = new ReadableStream({
      type: "bytes",
      start: (controller) => void (this.#controller = controller),
      pull: () => this.#pull(),
      cancel: () => this.#drop(),
    }, { highWaterMark: 0 });
    this.#result = Promise.try(hook, body).finally(() => {
      if (this.#isDropping) return;
      this.#fail(new Error("processMessageStream returned before the end"));
    });
    this.#result.catch(ignore);
  }

  /** Gives a promise if no more should come until that resolves. */
  append(bytes: Uint8Array): void | Promise<void> {
    if (this.#isDropping) return;
    this.#unread.append(bytes);
    this.#changes.notify();
    if (this.#unread.size >= HIGH_WATER_MARK) return this.#whenRead();
  }

  end(): Verdicts {
    this.#hasEnded = true;
    this.#changes.notify();
    return this.#result;
  }

  /**
   * Fails the stream, unless the message has ended. It then waits for the hook,
   * and rejects if that has failed for a reason of its own.
   */
  release(reason?: Error): void | Promise<void> {
    if (this.#hasEnded) return;
    reason ??= new Deno.errors.UnexpectedEof("The message was cut off");
    this.#fail(reason);
    return this.#result.then(ignore, (error) => {
      if (error !== reason && error?.cause !== reason) throw error;
    });
  }

  async #pull(): Promise<void> {
    while (this.#unread.size === 0 && !this.#hasEnded && !this.#isDropping) {
      await this.#changes.changed();
    }
    if (this.#isDropping) return;
    if (this.#unread.size === 0) {
      this.#controller.close();
      this.#controller.byobRequest?.respond(0);
      return this.#drop();
    }
    this.#controller.enqueue(this.#unread.bytes());
    this.#unread.release();
    this.#changes.notify();
  }

  async #whenRead(): Promise<void> {
    while (this.#unread.size >= HIGH_WATER_MARK) await this.#changes.changed();
  }

  #fail(reason: Error): void {
    this.#controller.error(reason);
    this.#drop();
  }

  #drop(): void {
    this.#isDropping = true;
    this.#unread.release();
    this.#changes.notify();
  }
}

function isByteStream(stream: ReadableStream<Uint8Array>): boolean {
  try {
    stream.getReader({ mode: "byob" }).releaseLock();
    return true;
  } catch {
    return false;
  }
}

/**
 * The pieces of a body, each valid until the next. Those of a byte stream are the
 * reader's alone, so each is freed at once: the collector would let 64 MiB pile up.
 */
export async function* piecesOf(
  body: ReadableStream<Bytes>,
): AsyncGenerator<Uint8Array, undefined> {
  const mayFree = isByteStream(body);
  for await (const piece of body) {
    yield piece;
    if (mayFree) piece.buffer.transfer(0);
  }
}
