// An open WebSocket on a connection: reading, pings and the closing handshake.

import { concat, toBytes } from "../base/bytes.ts";
import { blamePeer } from "../base/errors.ts";
import {
  count,
  duration,
  type EntriesOf,
  listOf,
  OptionTable,
  parsedBy,
} from "../base/options.ts";
import { Condition, ignore, nextTurn, shouldYield } from "../base/turn.ts";
import { Deadline } from "../base/deadline.ts";
import type { Connection } from "../socket/connection.ts";
import {
  CLOSE_CODES,
  FrameError,
  frameHead,
  FrameParser,
  OPCODES,
  type Received,
} from "./websocket_frames.ts";

/** Options of `upgradeWebSocket`. */
export interface WebSocketOptions {
  /** The subprotocols that the server speaks, the most wanted first. Default: none. */
  protocols?: readonly string[];
  /** Bytes in a message from the client. More closes with 1009. Default: 16 MiB. */
  maxMessageSize?: number;
  /**
   * Messages whose async listeners may run at once. Then reading pauses, so 1 takes
   * them strictly in turn. Default: 16.
   */
  maxPendingMessages?: number;
  /**
   * Milliseconds of silence before a ping, and then before the client is dropped.
   * With 0 there are no pings, and `readTimeout` applies. Default: 20,000.
   */
  pingInterval?: number;
  /** More fields for the 101, such as `Set-Cookie`. Default: none. */
  headers?: HeadersInit;
}

export const WEBSOCKET_OPTIONS = new OptionTable(
  "the options of a WebSocket",
  {
    protocols: listOf(),
    maxMessageSize: count(16 * 1024 * 1024),
    maxPendingMessages: count(16),
    // Proxies drop a connection that is idle for 30 to 60 seconds.
    pingInterval: duration(20_000),
    headers: parsedBy((fields) => new Headers(fields)),
  } satisfies EntriesOf<WebSocketOptions>,
);

/** Milliseconds that a client has to answer a close, once that has been sent. */
const CLOSE_TIMEOUT = 5000;

/** How a WebSocket ended. It ended cleanly if there is no `error`. */
export interface Ending {
  code: number;
  reason: string;
  error?: unknown;
}

export class WebSocketSession {
  /** A close has been sent, or nothing can be sent any more. */
  isClosing = false;

  readonly #connection: Connection;
  readonly #limits: typeof WEBSOCKET_OPTIONS.defaults;
  readonly #changes = new Condition();
  #pendingMessages = 0;
  #awaitsPong = false;
  /** Runs while we wait for the client's input, or for its answer to our close. */
  readonly #silence = new Deadline(() => this.#onSilence());
  #isReading = false;

  /** The connection has sent its 101. */
  constructor(connection: Connection, options: WebSocketOptions) {
    this.#connection = connection;
    this.#limits = WEBSOCKET_OPTIONS.read(options);
  }

  get bufferedAmount(): number {
    return this.#connection.writer.size;
  }

  /** Queues a copy of a message. Resolves when the output has room, or is gone. */
  send(data: string | Uint8Array): Promise<void> {
    // A loop that sends for ever must not keep the others out.
    if (this.isClosing || this.#connection.writer.failure) return nextTurn();
    return this.#sendFrame(
      typeof data === "string" ? OPCODES.text : OPCODES.binary,
      toBytes(data),
    );
  }

  close(code: number, reason = ""): void {
    if (this.isClosing) return;
    this.isClosing = true;
    const parts = code === CLOSE_CODES.noCode
      ? []
      : [Uint8Array.of(code >> 8, code), toBytes(reason)];
    this.#sendFrame(OPCODES.close, concat(parts));
    this.#changes.notify();
    this.#silence.set(CLOSE_TIMEOUT);
  }

  /**
   * Hands over each message until the socket has ended, and then closes the
   * connection. A promise from `onMessage`, which must not reject, counts as pending.
   */
  async run(
    onMessage: (data: string | ArrayBuffer) => void | Promise<void>,
  ): Promise<Ending> {
    const connection = this.#connection;
    const watcher = () => {
      if (connection.stopping) this.close(CLOSE_CODES.goingAway);
      this.#changes.notify();
    };
    const unwatch = connection.watch(watcher);
    const parser = new FrameParser(this.#limits.maxMessageSize);
    connection.setActivity("busy");
    connection.limitWait(this.#limits.pingInterval ? 0 : undefined);
    connection.readToTheEnd();
    watcher();
    try {
      while (true) {
        const received = await this.#receive(parser);
        if (received.type === "close") {
          this.close(received.code);
          return received;
        }
        if (this.isClosing) continue;
        if (received.type === "ping") {
          this.#sendFrame(OPCODES.pong, received.data);
        } else if (received.type === "message") {
          this.#count(onMessage(received.data));
        }
      }
    } catch (error) {
      if (!(error instanceof FrameError)) {
        return { code: CLOSE_CODES.lost, reason: "", error };
      }
      this.close(error.code, error.message);
      return { code: error.code, reason: error.message, error };
    } finally {
      this.isClosing = true;
      unwatch();
      this.#silence.dispose();
      connection.end();
    }
  }

  /** Input waits while the output is full, so that replies and pongs can't pile up. */
  async #receive(parser: FrameParser): Promise<Received> {
    const connection = this.#connection;
    const { reader, writer } = connection;
    if (shouldYield()) await nextTurn();
    while (
      (writer.isFull ||
        this.#pendingMessages >= this.#limits.maxPendingMessages) &&
      !this.isClosing && !connection.closing
    ) await this.#changes.changed();
    while (true) {
      const received = parser.next(reader);
      if (received) return received;
      if (!this.isClosing) this.#silence.set(this.#limits.pingInterval);
      this.#isReading = true;
      if (!await reader.fill()) {
        throw blamePeer(
          new Deno.errors.UnexpectedEof(
            "The client left without a close frame",
          ),
        );
      }
      this.#isReading = this.#awaitsPong = false;
    }
  }

  async #onSilence(): Promise<void> {
    const connection = this.#connection;
    if (!this.isClosing && !this.#isReading) return;
    if (!this.isClosing && !this.#awaitsPong) {
      this.#awaitsPong = true;
      this.#sendFrame(OPCODES.ping, new Uint8Array());
    } else if (!await connection.isDelivering()) {
      if (this.isClosing) return void connection.end();
      if (!this.#awaitsPong) return;
      return connection.abort(
        blamePeer(
          new Deno.errors.TimedOut("The client has gone silent (pingInterval)"),
        ),
      );
    }
    if (!connection.closing) {
      this.#silence.set(
        this.isClosing ? CLOSE_TIMEOUT : this.#limits.pingInterval,
      );
    }
  }

  #count(pending: void | Promise<void>): void {
    if (!pending) return;
    this.#pendingMessages++;
    pending.then(() => {
      this.#pendingMessages--;
      this.#changes.notify();
    });
  }

  #sendFrame(opcode: number, payload: Uint8Array): Promise<void> {
    const { writer } = this.#connection;
    // Unlike `push`, `write` ends a connection that is past `maxOutputSize`.
    writer.write(frameHead(opcode, payload.length));
    writer.push(payload);
    return writer.ready().catch(ignore);
  }
}
