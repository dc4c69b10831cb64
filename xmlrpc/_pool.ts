import {
  Condition,
  ignore,
  nextTurn,
  onAbort,
} from "../_internal/base/turn.ts";
import { PooledConnection } from "../_internal/http/pool.ts";
import type { Dialer } from "./_dialer.ts";
import { Semaphore } from "./_semaphore.ts";
import type { Outgoing } from "./_sender.ts";
import { PROMPT_CLOSE, ServerHabit } from "./_server_habit.ts";

/**
 * Connections that the server may not have accepted yet. Python's servers queue
 * only five, and the kernel leaves the rest to try again after 1, 3, 7… seconds.
 */
const MAX_UNACCEPTED = 4;

/** Milliseconds after which a connection counts as accepted, though it has no answer. */
const ACCEPT_TIME = 50;

/**
 * Milliseconds that a connection may be idle while others have had no answer. A
 * server that serves one connection at a time gets to them only when it closes.
 */
const KEEP_WHILE_OTHERS_WAIT = 2 * PROMPT_CLOSE;

class Pooled extends PooledConnection {
  replies = 0;
  idleSince = 0;
  /** Milliseconds for which it may be idle. */
  keepFor = 0;
  /** Frees its place among the connections that are not accepted yet. */
  markAccepted: () => void = ignore;
  /** Ends the watch that is kept on it while it is idle. */
  unwatch: () => void = ignore;

  /** Waits out the time in which a server that keeps no connection would close. */
  async watchForClose({ signal, timeout }: Outgoing): Promise<void> {
    const left = this.idleSince + PROMPT_CLOSE - performance.now();
    const ended = new Condition();
    // Most of a short timeout is left to the call itself.
    const waited = ended.changedWithin(
      Math.max(1, Math.min(left, timeout / 10)),
    );
    const forget = onAbort(signal, () => ended.notify());
    this.connection.whenClosed(() => ended.notify());
    await waited;
    forget();
  }
}

/** The connections to one server. An idle one doesn't keep the process alive. */
export class Pool {
  readonly #dialer: Dialer;
  readonly #idle = new Set<Pooled>();
  readonly #unaccepted = new Semaphore(MAX_UNACCEPTED);
  readonly #habit = new ServerHabit();
  /** Connections that wait for their first answer. */
  #unanswered = 0;
  #isClosed = false;

  constructor(dialer: Dialer) {
    this.#dialer = dialer;
  }

  async take(call: Outgoing): Promise<Pooled> {
    while (true) {
      for (const pooled of this.#idle) {
        if (await this.#reclaim(pooled, call)) return pooled;
      }
      await this.#unaccepted.acquire(call.signal);
      if (this.#idle.size === 0) return this.#open(call.signal);
      this.#unaccepted.release();
    }
  }

  /** Takes a connection back, and keeps it for at most `keepFor` milliseconds. */
  giveBack(pooled: Pooled, keepFor: number): void {
    const { reader, writer } = pooled.connection;
    pooled.markAccepted();
    if (++pooled.replies === 1) this.#unanswered--;
    pooled.idleSince = performance.now();
    pooled.keepFor = Math.min(
      keepFor,
      this.#habit.keepTime(pooled.replies, pooled.idleSince),
    );
    const isClean = !reader.ended && reader.buffered + writer.size === 0;
    if (pooled.keepFor > 0 && isClean) this.#keep(pooled);
    else this.#drop(pooled);
  }

  /** The server has closed a connection in place of answering a call. */
  noteLostCall({ replies }: Pooled): void {
    if (replies > 0) this.#habit.noteClose(replies, 0, performance.now());
  }

  close(): void {
    this.#isClosed = true;
    for (const pooled of this.#idle) this.#drop(pooled);
  }

  /** Watches an idle connection, until it is reclaimed or anything happens on it. */
  #keep(pooled: Pooled): void {
    if (this.#isClosed) return this.#drop(pooled);
    const { connection, connection: { reader }, keepFor } = pooled;
    this.#idle.add(pooled);
    connection.unref();
    reader.request();
    connection.limitWait(
      this.#unanswered > 0
        ? Math.min(keepFor, KEEP_WHILE_OTHERS_WAIT)
        : keepFor,
    );
    pooled.unwatch();
    pooled.unwatch = connection.watch(() => {
      const now = performance.now();
      if (!connection.timedOut) {
        this.#habit.noteClose(pooled.replies, now - pooled.idleSince, now);
      }
      this.#drop(pooled);
    });
  }

  #drop(pooled: Pooled): void {
    this.#idle.delete(pooled);
    pooled.unwatch();
    pooled.connection.abort();
  }

  /** Readies an idle connection for a call, or drops it if it can't be trusted. */
  async #reclaim(pooled: Pooled, call: Outgoing): Promise<boolean> {
    const { connection, idleSince, replies, keepFor } = pooled;
    const habit = this.#habit;
    this.#idle.delete(pooled);
    connection.limitWait(0);
    if (!habit.keepsConnections) await pooled.watchForClose(call);
    // A close that has already arrived must be seen before the call is sent.
    await nextTurn();
    const now = performance.now();
    const isStale =
      now - idleSince >= Math.min(keepFor, habit.keepTime(replies, now));
    const isUsable = !connection.closed && !isStale;
    if (!isUsable) this.#drop(pooled);
    else if (call.signal.aborted) this.#keep(pooled);
    call.signal.throwIfAborted();
    if (!isUsable) return false;
    habit.keepsConnections = true;
    pooled.unwatch();
    connection.ref();
    return true;
  }

  async #open(signal: AbortSignal): Promise<Pooled> {
    this.#unanswered++;
    try {
      const pooled = new Pooled(await this.#dialer.dial(signal));
      await this.#dialer.secure(pooled.connection, signal);
      const timer = setTimeout(() => pooled.markAccepted(), ACCEPT_TIME);
      pooled.markAccepted = () => {
        pooled.markAccepted = ignore;
        clearTimeout(timer);
        this.#unaccepted.release();
      };
      return pooled;
    } catch (error) {
      this.#unanswered--;
      this.#unaccepted.release();
      throw error;
    }
  }
}
