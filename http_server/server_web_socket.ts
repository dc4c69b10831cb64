import { toBytes } from "../_internal/base/bytes.ts";
import { DONE, isThenable, nextTurn } from "../_internal/base/turn.ts";
import { isPeerFault, messageOf } from "../_internal/base/errors.ts";
import { startTimer } from "../_internal/base/timer.ts";
import {
  CLOSE_CODES,
  isCloseCode,
  MAX_CONTROL_SIZE,
} from "../_internal/http/websocket_frames.ts";
import type { WebSocketSession } from "../_internal/http/websocket_session.ts";

/** The events of a `ServerWebSocket`. */
export interface ServerWebSocketEventMap {
  /** The socket can send. */
  open: Event;
  /** A message has come: a string, or binary data as `binaryType` says. */
  message: MessageEvent;
  /** The client broke the protocol or was lost. `close` follows. */
  error: ErrorEvent;
  /** The socket has ended. */
  close: CloseEvent;
}

/** Milliseconds after which a socket without a listener is taken to want no messages. */
const SET_UP_TIME = 10_000;

type Listener = EventListenerOrEventListenerObject;

/** The server's side of a socket's life. */
export interface Upgrade {
  socket: ServerWebSocket;
  /** Opens the socket, or closes it if there is no `session`. Resolves after `close`. */
  run(
    session: WebSocketSession | undefined,
    report: (error: unknown) => Promise<void>,
  ): Promise<void>;
  /** The code that made the socket has returned, so no message waits for a listener. */
  release(): void;
}

export let newUpgrade: (url: string, protocol: string) => Upgrade;

/**
 * The server's end of a WebSocket, with the members of the web's `WebSocket`.
 * `upgradeWebSocket` makes one. What a listener throws reaches the server's
 * `handleError`, and closes the socket with 1011.
 *
 * @example
 * ```ts
 * import { ThreadingHTTPServer, upgradeWebSocket } from "@batteries/net/http_server";
 * import assert from "node:assert/strict";
 * import { once } from "node:events";
 *
 * await using server = new ThreadingHTTPServer({ port: 0 }, (request) => {
 *   const { socket, response } = upgradeWebSocket(request);
 *   socket.onopen = async () => {
 *     await socket.send("Hello");
 *     socket.close(1000, "That was all");
 *   };
 *   return response;
 * });
 * server.serveForever();
 *
 * const client = new WebSocket(`ws://127.0.0.1:${server.serverPort}`);
 * assert.equal((await once(client, "message"))[0].data, "Hello");
 * assert.equal((await once(client, "close"))[0].reason, "That was all");
 * ```
 */
export class ServerWebSocket extends EventTarget {
  /** The `readyState` until a fetch function has returned its response. */
  readonly CONNECTING = 0;
  /** The `readyState` while messages flow. */
  readonly OPEN = 1;
  /** The `readyState` once a close has been sent. */
  readonly CLOSING = 2;
  /** The `readyState` at the end. */
  readonly CLOSED = 3;
  /** The URL that the client asked for, with `ws:` or `wss:`. */
  readonly url: string;
  /** The subprotocol that was agreed, or `""`. */
  readonly protocol: string;
  /** Always `""`: no extension, such as compression, is agreed. */
  readonly extensions: string = "";
  /** How a binary message is given. Default: `"arraybuffer"`. */
  binaryType: "arraybuffer" | "blob" = "arraybuffer";
  /** Called when the socket can send. */
  onopen: ((event: Event) => unknown) | null = null;
  /** Called before `onclose` if the client broke the protocol or was lost. */
  onerror: ((event: ErrorEvent) => unknown) | null = null;
  /** Called once, as the last event. */
  onclose: ((event: CloseEvent) => unknown) | null = null;

  #session: WebSocketSession | undefined;
  #report!: (error: unknown) => Promise<void>;
  #isClosed = false;
  #onmessage: ((event: MessageEvent) => unknown) | null = null;
  /** Messages wait for this, so that none is lost while the handler is setting up. */
  readonly #listened = Promise.withResolvers<void>();
  #isListened = false;
  #held = 0;
  /** Events whose async listeners are not over. A stopping server waits for them. */
  readonly #running = new Set<Promise<void>>();
  /** An `EventTarget` ends the process if a listener throws, so each is wrapped. */
  readonly #guards = new WeakMap<Listener, EventListener>();
  /** The promises of the listeners of the event that is being dispatched. */
  #pending: Promise<unknown>[] = [];
  /** A `Blob` is read before it is sent, and all that follows waits behind it. */
  #behindBlob: Promise<void> | undefined;

  static {
    newUpgrade = (url, protocol) => {
      const socket = new ServerWebSocket(url, protocol);
      return {
        socket,
        run: (...args) => socket.#run(...args),
        release: () => socket.#release(),
      };
    };
  }

  private constructor(url: string, protocol: string) {
    super();
    this.url = url;
    this.protocol = protocol;
    for (const type of ["open", "message", "error", "close"]) {
      super.addEventListener(
        type,
        this.#guard((event) =>
          Reflect.get(this as object, `on${type}`)?.call(this, event)
        ),
      );
    }
  }

  /**
   * Called with each message. It may be async. Messages wait until there is a
   * listener, or the handler has returned, but no longer than ten seconds.
   *
   * @example
   * ```ts
   * import {
   *   ThreadingHTTPServer,
   *   upgradeWebSocket,
   * } from "@batteries/net/http_server";
   * import assert from "node:assert/strict";
   * import { once } from "node:events";
   *
   * await using server = new ThreadingHTTPServer({ port: 0 }, (request) => {
   *   const { socket, response } = upgradeWebSocket(request);
   *   socket.onmessage = ({ data }) => socket.send(data.toUpperCase());
   *   return response;
   * });
   * server.serveForever();
   *
   * const client = new WebSocket(`ws://127.0.0.1:${server.serverPort}`);
   * client.onopen = () => client.send("hello");
   * assert.equal((await once(client, "message"))[0].data, "HELLO");
   * client.close();
   * await once(client, "close");
   * ```
   */
  get onmessage(): ((event: MessageEvent) => unknown) | null {
    return this.#onmessage;
  }

  /** Sets the listener for messages. */
  set onmessage(listener: ((event: MessageEvent) => unknown) | null) {
    this.#onmessage = listener;
    this.#release();
  }

  /** `CONNECTING`, `OPEN`, `CLOSING` or `CLOSED`. */
  get readyState(): number {
    if (this.#isClosed) return this.CLOSED;
    if (!this.#session) return this.CONNECTING;
    return this.#session.isClosing ? this.CLOSING : this.OPEN;
  }

  /** Bytes that have been sent, and not yet handed to the system. */
  get bufferedAmount(): number {
    return this.#session?.bufferedAmount ?? 0;
  }

  /**
   * Sends a message. Await it, and a slow client slows the sender down. It never
   * rejects: as on the web, a socket that is closing drops the message. Past the
   * server's `maxOutputSize` the client is dropped.
   *
   * @example
   * ```ts
   * import {
   *   ThreadingHTTPServer,
   *   upgradeWebSocket,
   * } from "@batteries/net/http_server";
   * import assert from "node:assert/strict";
   * import { once } from "node:events";
   *
   * await using server = new ThreadingHTTPServer({ port: 0 }, (request) => {
   *   const { socket, response } = upgradeWebSocket(request);
   *   socket.onopen = () => socket.send("Welcome");
   *   return response;
   * });
   * server.serveForever();
   *
   * const client = new WebSocket(`ws://127.0.0.1:${server.serverPort}`);
   * assert.equal((await once(client, "message"))[0].data, "Welcome");
   * client.close();
   * await once(client, "close");
   * ```
   */
  send(data: string | ArrayBufferLike | ArrayBufferView | Blob): Promise<void> {
    if (this.readyState === this.CONNECTING) {
      throw new DOMException(
        "The socket opens after the response: wait for onopen",
        "InvalidStateError",
      );
    }
    const session = this.#session;
    if (data instanceof Blob) {
      return this.#inOrder(async () => session?.send(await data.bytes()), true);
    }
    const bytes = ArrayBuffer.isView(data)
      ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength)
      : data instanceof ArrayBuffer || data instanceof SharedArrayBuffer
      ? new Uint8Array(data)
      : undefined;
    const message = typeof data === "string"
      ? data
      : toBytes(bytes ?? data as never);
    const kept = this.#behindBlob ? message.slice() : message;
    return this.#inOrder(() => session?.send(kept));
  }

  /**
   * Starts to close, by default with 1000. `reason` may have 123 bytes.
   *
   * @example
   * ```ts
   * import {
   *   ThreadingHTTPServer,
   *   upgradeWebSocket,
   * } from "@batteries/net/http_server";
   * import assert from "node:assert/strict";
   * import { once } from "node:events";
   *
   * await using server = new ThreadingHTTPServer({ port: 0 }, (request) => {
   *   const { socket, response } = upgradeWebSocket(request);
   *   socket.close(4001, "Log in first");
   *   return response;
   * });
   * server.serveForever();
   *
   * const client = new WebSocket(`ws://127.0.0.1:${server.serverPort}`);
   * assert.equal((await once(client, "close"))[0].code, 4001);
   * ```
   */
  close(code?: number, reason = ""): void {
    if (code !== undefined && !isCloseCode(code)) {
      throw new DOMException(
        `Invalid close code ${code}`,
        "InvalidAccessError",
      );
    }
    if (toBytes(reason).length > MAX_CONTROL_SIZE - 2) {
      throw new DOMException(
        "A close reason may have at most 123 bytes",
        "SyntaxError",
      );
    }
    const close = () =>
      this.#session?.close(code ?? CLOSE_CODES.normal, reason);
    if (this.#session) this.#inOrder(close);
    else this.addEventListener("open", close);
  }

  /** Adds a listener, which may be async. */
  override addEventListener<Type extends keyof ServerWebSocketEventMap>(
    type: Type,
    listener: (event: ServerWebSocketEventMap[Type]) => unknown,
    options?: boolean | AddEventListenerOptions,
  ): void;
  /** Adds a listener of any other event. */
  override addEventListener(
    type: string,
    listener: EventListenerOrEventListenerObject | null,
    options?: boolean | AddEventListenerOptions,
  ): void;
  override addEventListener(
    type: string,
    listener: EventListenerOrEventListenerObject | null,
    options?: boolean | AddEventListenerOptions,
  ): void {
    if (type === "message") this.#release();
    super.addEventListener(type, listener && this.#guard(listener), options);
  }

  /** Removes a listener. */
  override removeEventListener(
    type: string,
    listener: ((event: never) => unknown) | EventListenerObject | null,
    options?: boolean | EventListenerOptions,
  ): void {
    super.removeEventListener(
      type,
      this.#guards.get(listener as Listener) ?? null,
      options,
    );
  }

  async #run(
    session: WebSocketSession | undefined,
    report: (error: unknown) => Promise<void>,
  ): Promise<void> {
    this.#session = session;
    this.#report = report;
    // By the next turn, whoever awaits the socket has set its listeners.
    await nextTurn();
    if (session) this.#emit(new Event("open"));
    const cancel = startTimer(SET_UP_TIME, () => this.#release());
    const { code = CLOSE_CODES.lost, reason, error } =
      await session?.run((data) => this.#deliver(data)) ?? {};
    if (this.#held > 0) await this.#listened.promise;
    cancel();
    this.#isClosed = true;
    if (error) {
      this.#emit(new ErrorEvent("error", { error, message: messageOf(error) }));
    }
    if (error && !isPeerFault(error)) await report(error);
    this.#emit(
      new CloseEvent("close", { code, reason, wasClean: !!session && !error }),
    );
    await Promise.all(this.#running);
  }

  #deliver(data: string | ArrayBuffer): void | Promise<void> {
    const isBlob = this.binaryType === "blob" && typeof data !== "string";
    const event = new MessageEvent("message", {
      data: isBlob ? new Blob([data]) : data,
    });
    if (this.#isListened && this.#held === 0) return this.#emit(event);
    this.#held++;
    return this.#listened.promise.then(() => (this.#held--, this.#emit(event)));
  }

  #release(): void {
    this.#isListened = true;
    this.#listened.resolve();
  }

  #inOrder(act: () => void | Promise<void>, isSlow = false): Promise<void> {
    if (!this.#behindBlob && !isSlow) return act() ?? DONE;
    const done = this.#behindBlob = (this.#behindBlob ?? DONE).then(act).catch(
      this.#fail,
    ).then(() => {
      if (this.#behindBlob === done) this.#behindBlob = undefined;
    });
    return done;
  }

  #emit(event: Event): void | Promise<void> {
    const pending = this.#pending = [];
    this.dispatchEvent(event);
    if (pending.length === 0) return;
    const done: Promise<void> = Promise.all(pending).then(() =>
      void this.#running.delete(done)
    );
    this.#running.add(done);
    return done;
  }

  #guard(listener: Listener): EventListener {
    const guard = this.#guards.get(listener) ?? ((event: Event) => {
      try {
        const result = typeof listener === "function"
          ? listener.call(this, event)
          : listener.handleEvent(event);
        if (isThenable(result)) {
          this.#pending.push(Promise.resolve(result).catch(this.#fail));
        }
      } catch (error) {
        this.#fail(error);
      }
    });
    this.#guards.set(listener, guard);
    return guard;
  }

  readonly #fail = (error: unknown): Promise<void> => {
    this.#session?.close(CLOSE_CODES.internalError);
    return this.#report(error);
  };
}
