import type { Address } from "./address.ts";
import { isPeerFault, report } from "./errors.ts";
import { Scheduler, type Serviceable } from "./scheduler.ts";
import { DONE, isThenable } from "./turn.ts";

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
  handleClose: Hook;
  handleError(error: unknown, peer?: Address): void | Promise<void>;
}

/** The socket of a channel: it knows which hook is due. */
export interface Port {
  readonly peer?: Address;
  /** Bytes or requests moved so far. A hook that adds none achieved nothing. */
  readonly moved: number;
  service(channel: Channel): void;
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
  port: Port | undefined;
  closed = false;
  /** A hook is running, or its promise is pending. */
  busy = false;
  // A hook that achieved nothing rests until something happens: no spinning.
  readRests = false;
  writeRests = false;
  /** After `close`, resolves when the socket is gone. */
  portClosed: Promise<void> = DONE;
  /** Called when the channel starts to close. */
  onClose: (() => void) | undefined;
  /** Called when its last hook has run and its socket is gone. */
  onGone: (() => void) | undefined;

  readonly #id = ++lastId;
  readonly #map: Map<number, unknown>;
  readonly #scheduler: Scheduler;
  readonly #isPolled: () => boolean;
  #isKnown = false;
  #toldOfClose = false;
  #failure: { error: unknown } | undefined;

  /** `isPolled` is asked late, since a subclass may set its hooks as fields. */
  constructor(
    hooks: ChannelHooks,
    map: Map<number, unknown>,
    isPolled: () => boolean,
  ) {
    this.hooks = hooks;
    this.#map = map;
    this.#scheduler = Scheduler.of(map);
    this.#isPolled = isPolled;
  }

  /** Joins the map. */
  open(): void {
    if (this.closed) throw new Deno.errors.BadResource("The channel is closed");
    this.#map.set(this.#id, this.hooks);
    this.#scheduler.channels.add(this);
    this.poke();
  }

  /** Leaves the map without closing, and without a hook. */
  withdraw(): void {
    this.#map.delete(this.#id);
    this.#scheduler.remove(this);
  }

  /** Something has happened to this channel. */
  readonly poke = (): void => {
    if (this.closed) return;
    this.readRests = this.writeRests = false;
    this.#scheduler.wake(this);
    this.#scheduler.stir();
  };

  service(stirred: boolean): void {
    if (stirred) this.readRests = this.writeRests = false;
    if (this.closed || this.busy) return;
    try {
      if (!this.#isKnown && this.#isPolled()) this.#scheduler.polled.add(this);
      this.#isKnown = true;
      this.port?.service(this);
    } catch (error) {
      this.fail(error);
    }
  }

  /** Calls a hook. Returns whether it is over and the channel still open. */
  call(hook: Hook): boolean {
    const { hooks } = this;
    const moved = this.port?.moved;
    let pending: unknown;
    this.busy = this.#scheduler.hookRan = true;
    try {
      pending = hook.call(hooks);
    } catch (error) {
      pending = Promise.reject(error);
    }
    if (!isThenable(pending)) {
      this.#afterHook(hook, moved, false);
      return !this.closed;
    }
    const after = () => this.#afterHook(hook, moved, true);
    pending.then(after, (error) => this.report(error).then(after));
    return false;
  }

  /** Has the channel served again, in the next pass. */
  again(): void {
    this.#scheduler.wake(this);
  }

  /** Tells `handleError` of an error, unless it is routine. */
  async report(error: unknown): Promise<void> {
    if (isPeerFault(error)) return;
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
    this.#map.delete(this.#id);
    this.onClose?.();
    this.portClosed = this.port?.close() ?? DONE;
    if (!this.busy) this.#finish();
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
    this.busy = false;
    if (this.closed) return void this.#finish();
    const achievedNothing = moved === this.port?.moved;
    if (achievedNothing && hook === hooks.handleWrite) {
      this.writeRests = true;
    } else if (
      achievedNothing &&
      (hook === hooks.handleRead || hook === hooks.handleAccept)
    ) {
      this.readRests = true;
    } else {
      this.readRests = this.writeRests = false;
      this.#scheduler.stir();
    }
    if (wasAsync) this.again();
  }

  #leave(): void {
    this.#scheduler.remove(this);
    this.onGone?.();
  }

  async #finish(): Promise<void> {
    const { hooks } = this;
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

const channels = new WeakMap<object, Channel>();

export function attachChannel(dispatcher: object, channel: Channel): void {
  channels.set(dispatcher, channel);
}

/** The engine of a dispatcher, for the classes of this package. */
export function channelOf(dispatcher: object): Channel {
  return channels.get(dispatcher)!;
}
