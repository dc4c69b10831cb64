import type { Address } from "./base/address.ts";
import { Attachment } from "./attachment.ts";
import { type Connection, isRoutine } from "./socket/connection.ts";
import { report } from "./base/errors.ts";
import { Scheduler, type Serviceable } from "./scheduler.ts";
import { DONE, isThenable } from "./base/turn.ts";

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
  readonly connection?: Connection;
  /** Bytes or requests moved so far. A hook that adds none achieved nothing. */
  readonly moved: number;
  /** All its output has reached the write queue. */
  readonly isSettled?: boolean;
  service(channel: Channel): void;
  /** Gives up the input that a hook has failed on. */
  dropInput(channel: Channel): void;
  /** Sends what is queued, then closes. Never rejects. */
  close(): Promise<void> | undefined;
  abort(): void;
}

/** A map that no user sees. It stays empty, for the reason that `SlotSet` gives. */
export class PrivateMap extends Map<number, never> {}

let lastId = 0;

/**
 * The engine of a dispatcher. It runs one hook at a time, sends what they throw
 * to `handleError`, and makes `handleClose` the last.
 */
export class Channel implements Serviceable {
  readonly hooks: ChannelHooks;
  port: Port | undefined;
  closed = false;
  isAwake = false;
  slot: number | undefined;
  /** A hook is running, or its promise is pending. */
  busy = false;
  // A hook that achieved nothing rests until something happens: no spinning.
  readRests = false;
  writeRests = false;
  /** After `close`, resolves when the socket is gone. */
  portClosed: Promise<void> = DONE;
  /** Called when the channel starts to close. */
  onClose: (() => void) | undefined;
  /** What `stop` does, for a channel whose server knows better. */
  onStop: (() => void) | undefined;
  /** Called when its last hook has run and its socket is gone. */
  onGone: (() => void) | undefined;

  readonly #id = ++lastId;
  readonly #map: Map<number, unknown>;
  readonly #scheduler: Scheduler;
  readonly #isPolled: () => boolean;
  #isKnown = false;
  #isStopping = false;
  #toldOfClose = false;
  #failure: { error: unknown } | undefined;
  #held: Promise<unknown> | undefined;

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

  /** Whether any channel of the map is asked for its wishes on every pass. */
  get hasPolledPeers(): boolean {
    return this.#scheduler.polled.size > 0;
  }

  /** Joins the map. */
  open(): void {
    if (this.closed) throw new Deno.errors.BadResource("The channel is closed");
    if (!(this.#map instanceof PrivateMap)) this.#map.set(this.#id, this.hooks);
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
    if (this.#isStopping && this.port?.isSettled !== false) return this.close();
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
      pending = this.join(hook.call(hooks));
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

  /**
   * Makes `work`, which must not reject, part of the running hook. So the next
   * hook waits for it, even if an override has dropped the promise of `super`.
   */
  hold(work: Promise<void>): Promise<void> {
    this.#held = this.#held ? Promise.all([this.#held, work]) : work;
    return work;
  }

  /** A hook's result, together with what it holds. */
  join(result: void | Promise<void>): void | Promise<void> {
    if (!this.#held && !isThenable(result)) return;
    return Promise.resolve(result).finally(async () => {
      for (let held; (held = this.#held); await held) this.#held = undefined;
    });
  }

  /** Has the channel served again, in the next pass. */
  again(): void {
    this.#scheduler.wake(this);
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
    this.#map.delete(this.#id);
    this.onClose?.();
    this.portClosed = this.port?.close() ?? DONE;
    if (!this.busy) this.#finish();
  }

  /** Closes once the running hook and the producers are through. */
  stop(): void {
    if (this.onStop) return this.onStop();
    this.#isStopping = true;
    this.poke();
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
    } else if (achievedNothing && this.#reads(hook)) {
      this.readRests = true;
    } else {
      this.readRests = this.writeRests = false;
      this.#scheduler.stir();
    }
    if (wasAsync) this.again();
  }

  #reads(hook: Hook): boolean {
    return hook === this.hooks.handleRead || hook === this.hooks.handleAccept;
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

const channels = new Attachment<Channel>();

export function attachChannel(dispatcher: object, channel: Channel): void {
  channels.set(dispatcher, channel);
}

/** The engine of a dispatcher, for the classes of this package. */
export function channelOf(dispatcher: object): Channel {
  return channels.get(dispatcher);
}
