import type { Address } from "../_internal/base/address.ts";
import { type Connection, isRoutine } from "../_internal/socket/connection.ts";
import { report } from "../_internal/base/errors.ts";
import { Scheduler, type Serviceable } from "./_scheduler.ts";
import { DONE, isThenable } from "../_internal/base/turn.ts";

type Hook = () => void | Promise<void>;

/** The hooks of a `Dispatcher`. */
export interface ChannelHooks {
  readable(): boolean;
  writable(): boolean;
  handleRead: Hook;
  handleWrite: Hook;
  handleConnect: Hook;
  handleAccept: Hook;
  handleTimeout: Hook;
  handleEof(): unknown;
  handleStop: Hook;
  handleClose: Hook;
  handleError(error: unknown, peer?: Address): void | Promise<void>;
}

/** A channel's socket, of any kind. `service` calls the hooks that are due. */
export interface Port {
  readonly peer?: Address;
  readonly connection?: Connection;
  /** Bytes read or queued, or peers accepted. It shows whether a hook did anything. */
  readonly moved: number;
  /** Bytes that have been queued, and not yet handed to the system. */
  readonly outputSize?: number;
  service(channel: Channel): void;
  /** Whether a producer or `handleWrite` has more output to give. */
  isReplying?(): boolean;
  /** After `close`: what became of the output that was still to be sent. */
  lateFailure?(): Promise<{ error: unknown } | undefined> | undefined;
  /** Closes the channel if its connection has gone. */
  closeIfLost?(): void;
  /** Resolves when the output has room, or the channel has closed. */
  drain?(): Promise<void>;
  /** Gives up the input that a hook has failed on. */
  dropInput(channel: Channel): void;
  /** Sends what is queued, then closes. Never rejects. */
  close(): Promise<void> | undefined;
  abort(): void;
}

let lastId = 0;

/**
 * The engine of a dispatcher. It runs one hook at a time, sends what they throw
 * to `handleError`, and makes `handleClose` the last.
 */
export class Channel implements Serviceable {
  readonly hooks: ChannelHooks;
  readonly map: Map<number, unknown>;
  port: Port | undefined;
  closed = false;
  /** Its last hook has run, and its socket is gone. */
  isGone = false;
  /** It is in the scheduler's next pass. */
  isQueued = false;
  /** Its index in the scheduler's set of channels. */
  slot: number | undefined;
  // A hook that moved no bytes is not called again before the next event.
  isReadPaused = false;
  isWritePaused = false;
  /** After `close`, resolves when the socket is gone. */
  portClosed: Promise<void> = DONE;
  /** Called when `isGone` becomes true. */
  onGone: (() => void) | undefined;

  readonly #id = ++lastId;
  readonly #scheduler: Scheduler;
  readonly #defaults: ChannelHooks;
  /** How many hooks are pending. Only `handleStop` makes it more than one. */
  #pendingHooks = 0;
  #wasServed = false;
  /** `handleStop` is due or has been called, or the channel closes after its reply. */
  #stop: "due" | "told" | "closing" | undefined;
  #closing: PromiseWithResolvers<void> | undefined;
  #toldOfClose = false;
  #failure: { error: unknown } | undefined;
  #held: Promise<unknown> | undefined;

  /** `defaults` has the hooks of the base class, to tell overrides from. */
  constructor(
    hooks: ChannelHooks,
    map: Map<number, unknown>,
    defaults: ChannelHooks,
  ) {
    this.hooks = hooks;
    this.map = map;
    this.#scheduler = Scheduler.of(map);
    this.#defaults = defaults;
  }

  /** Ask only once it is served, since a subclass may set its hooks as fields. */
  overrides(name: keyof ChannelHooks): boolean {
    const hook: unknown = this.hooks[name];
    return typeof hook === "function" && hook !== this.#defaults[name];
  }

  /** A hook is running, or its promise is pending. */
  get busy(): boolean {
    return this.#pendingHooks > 0;
  }

  get wantsWrites(): boolean {
    return this.hooks.handleWrite !== this.#defaults.handleWrite;
  }

  /** Whether any channel of the map overrides `readable` or `writable`. */
  get mapHasPolledChannels(): boolean {
    return this.#scheduler.polled.size > 0;
  }

  /** Joins the map. */
  open(): void {
    if (this.closed) throw new Deno.errors.BadResource("The channel is closed");
    this.map.set(this.#id, this.hooks);
    this.#scheduler.channels.add(this);
    this.onEvent();
  }

  /** Leaves the map without closing, and without a hook. */
  withdraw(): void {
    this.map.delete(this.#id);
    this.#scheduler.remove(this);
  }

  /** Has the due hooks called, paused ones too, since something has happened. */
  readonly onEvent = (): void => {
    if (this.closed) return;
    this.isReadPaused = this.isWritePaused = false;
    this.#scheduler.enqueue(this);
    this.#scheduler.recheckPolled();
  };

  service(isRecheck: boolean): void {
    if (isRecheck) this.isReadPaused = this.isWritePaused = false;
    if (this.closed) return;
    if (this.busy) this.port?.closeIfLost?.();
    else this.#callDueHooks();
    if (this.#stop !== "due" || this.closed) return;
    this.#stop = "told";
    const { handleStop } = this.overrides("handleStop")
      ? this.hooks
      : this.#defaults;
    if (this.call(handleStop)) this.serveAgain();
  }

  #callDueHooks(): void {
    try {
      if (this.#closeIfReplied()) return;
      if (!this.#wasServed) {
        const isPolled = this.overrides("readable") ||
          this.overrides("writable");
        if (isPolled) this.#scheduler.polled.add(this);
        this.#wasServed = true;
      }
      this.port?.service(this);
      if (!this.busy) this.#closeIfReplied();
    } catch (error) {
      this.fail(error);
    }
  }

  #closeIfReplied(): boolean {
    if (this.#stop === "closing" && !this.port?.isReplying?.()) this.close();
    return this.closed;
  }

  /** Calls a hook. Returns whether it is over and the channel still open. */
  call(hook: Hook): boolean {
    const { hooks } = this;
    const moved = this.port?.moved;
    let pending: unknown;
    this.#pendingHooks++;
    this.#scheduler.hookRan = true;
    try {
      pending = this.awaitHook(hook.call(hooks));
    } catch (error) {
      pending = Promise.reject(error);
    }
    if (!isThenable(pending)) {
      this.#afterHook(hook, moved, false);
      return !this.closed;
    }
    const after = () => this.#afterHook(hook, moved, true);
    pending.then(after, async (error) => {
      await this.report(error);
      // It would fail on the same input again, and nothing could come after.
      const isStuck = this.#reads(hook) && moved === this.port?.moved;
      if (isStuck && !this.closed) this.port?.dropInput(this);
      after();
    });
    return false;
  }

  /** Makes `work`, which must not reject, part of the running hook. */
  waitUntil(work: Promise<void>): Promise<void> {
    this.#held = this.#held ? Promise.all([this.#held, work]) : work;
    return work;
  }

  /** A hook's result, delayed by whatever it has passed to `waitUntil`. */
  awaitHook(result: void | Promise<void>): void | Promise<void> {
    if (!this.#held && !isThenable(result)) return;
    return Promise.resolve(result).finally(async () => {
      for (let held; (held = this.#held); await held) this.#held = undefined;
    });
  }

  /** Has the channel served again, in the next pass. */
  serveAgain(): void {
    this.#scheduler.enqueue(this);
  }

  /** Tells `handleError` of an error, unless it is routine. */
  async report(error: unknown): Promise<void> {
    if (isRoutine(error, this.port?.connection)) return;
    await report(() => {
      if (this.#toldOfClose) throw error;
      return this.hooks.handleError(error, this.port?.peer);
    });
  }

  /** Drops the socket, then calls `handleError` and `handleClose`. */
  fail(error: unknown): void {
    if (this.closed) return;
    this.#failure = { error };
    this.port?.abort();
    this.close();
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.map.delete(this.#id);
    this.#closing?.resolve();
    this.portClosed = this.port?.close() ?? DONE;
    if (!this.busy) this.#finish();
  }

  whenClosed(): Promise<void> {
    return this.closed
      ? DONE
      : (this.#closing ??= Promise.withResolvers()).promise;
  }

  /** Has `handleStop` called, once. */
  stop(): void {
    this.#stop ??= "due";
    this.onEvent();
  }

  /** Closes once the running hook is over, and the reply is all queued. */
  closeAfterReply(): void {
    this.#stop = "closing";
    this.onEvent();
  }

  /** Closes now, without waiting for output or for a pending hook. */
  abort(): void {
    this.port?.abort();
    this.close();
    this.#finish();
    this.#leave();
  }

  #afterHook(hook: Hook, moved: number | undefined, wasAsync: boolean): void {
    const { hooks } = this;
    if (--this.#pendingHooks > 0) return;
    if (this.closed) return void this.#finish();
    const achievedNothing = moved === this.port?.moved;
    if (achievedNothing && hook === hooks.handleWrite) {
      this.isWritePaused = true;
    } else if (achievedNothing && this.#reads(hook)) {
      this.isReadPaused = true;
    } else {
      this.isReadPaused = this.isWritePaused = false;
      this.#scheduler.recheckPolled();
    }
    if (wasAsync) this.serveAgain();
  }

  #reads(hook: Hook): boolean {
    return hook === this.hooks.handleRead || hook === this.hooks.handleAccept;
  }

  #leave(): void {
    this.#scheduler.remove(this);
    this.isGone = true;
    this.onGone?.();
  }

  async #finish(): Promise<void> {
    const { hooks } = this;
    const late = this.port?.lateFailure?.();
    if (late) this.#failure ??= await late;
    if (this.#failure) {
      const { error } = this.#failure;
      this.#failure = undefined;
      await this.report(error);
    }
    if (this.#toldOfClose) return;
    this.#toldOfClose = this.#scheduler.hookRan = true;
    try {
      await hooks.handleClose();
    } catch (error) {
      await report(() => hooks.handleError(error, this.port?.peer));
    }
    await this.portClosed;
    this.#leave();
  }
}
