import type { Address } from "../_internal/base/address.ts";
import { copyOf, toBytes } from "../_internal/base/bytes.ts";
import { Deadline } from "../_internal/base/deadline.ts";
import { isPeerFault, messageOf } from "../_internal/base/errors.ts";
import { Condition } from "../_internal/base/turn.ts";
import { connect } from "../_internal/socket/connect.ts";
import { Connection, type Settings } from "../_internal/socket/connection.ts";
import type { BufferedReader } from "../_internal/socket/reader.ts";
import { outputTooLarge } from "../_internal/socket/write_queue.ts";
import type { Channel, Port } from "./_channel.ts";

// A stream has three states, which change independently:
//
// | state  | from     | to        | when                                       |
// | ------ | -------- | --------- | ------------------------------------------ |
// | input  | flowing  | partial   | the buffer is of no use without more bytes |
// |        | partial  | flowing   | bytes arrive, or the terminator changes    |
// |        | flowing  | ended     | all input is taken, and the peer has ended |
// |        | ended    | halfOpen  | `handleEof` returns `true`                 |
// | output | open     | ending    | `closeWrite` is called                     |
// |        | ending   | ended     | the socket is open, and no producer waits  |
// | gate   | shut     | open      | the output has room                        |
// |        | open     | shut      | `handleRead` is called; on a client, only  |
// |        |          |           | if it writes or is async                   |
//
// The channel closes when the input is `ended` and the reply is finished, or
// when the input is `halfOpen` and the output `ended`.
type InputState = "flowing" | "partial" | "ended" | "halfOpen";
type OutputState = "open" | "ending" | "ended";

/**
 * Whether `handleRead` may be called while the output is full. The gate opens
 * whenever the output has room, so a producer that keeps it full can't starve the
 * input. A client keeps reading until that makes it write, or it and its server
 * would each wait for the other.
 */
type Gate = "open" | "shut";

/** `"tls"` is one of Deno's own TLS sockets, which the user has opened. */
export type StreamKind = "socket" | "file" | "tls";

/** Output that waits for its turn in front of the write queue. */
export interface Backlog {
  readonly size: number;
  readonly isEmpty: boolean;
  clear(): void;
}

function notSent(cause: unknown): Error {
  return new Error(`The last output was not sent: ${messageOf(cause)}`, {
    cause,
  });
}

/** A channel's stream: accepted, outgoing, or a file. */
export class StreamPort implements Port {
  connection: Connection | undefined;
  peer: Address | undefined;
  backlog: Backlog | undefined;
  readonly settings: Settings;

  readonly #channel: Channel;
  readonly #kind: StreamKind;
  #input: InputState = "flowing";
  #output: OutputState = "open";
  #gate: Gate = "shut";
  #isConnectDue = false;
  /** The attempt to connect. Having one makes this a client. */
  #attempt: { controller: AbortController; done: Promise<void> } | undefined;
  #connectFailure: { error: unknown } | undefined;
  /** What became of the output that was still queued at the close. */
  #lastOutput: Promise<{ error: unknown } | undefined> | undefined;
  /** What was queued before the connection was made. */
  #early: Uint8Array[] = [];
  #earlySize = 0;
  #queued = 0;
  #drainers = 0;
  /** Stands in for the read timeout once there is nothing left to read. */
  #halfOpenDeadline: Deadline | undefined;
  #isHalfOpenTooLong = false;
  readonly #changes = new Condition();

  constructor(
    channel: Channel,
    settings: Settings,
    kind: StreamKind = "socket",
  ) {
    this.#channel = channel;
    this.settings = settings;
    this.#kind = kind;
  }

  get moved(): number {
    const { reader } = this;
    return this.#queued + (reader ? reader.received - reader.buffered : 0);
  }

  get reader(): BufferedReader | undefined {
    return this.connection?.reader;
  }

  get isClosed(): boolean {
    return this.#channel.closed;
  }

  get isUnused(): boolean {
    return !this.connection && !this.#attempt && !this.#channel.closed;
  }

  get outputSize(): number {
    return (this.connection?.writer.size ?? this.#earlySize) +
      (this.backlog?.size ?? 0);
  }

  get #isBacklogEmpty(): boolean {
    return this.backlog?.isEmpty !== false;
  }

  get isFull(): boolean {
    return this.outputSize >= this.settings.highWaterMark;
  }

  attach(connection: Connection): void {
    this.connection = connection;
    if (this.#kind !== "file") this.peer = connection.peer;
    connection.configure(this.settings);
    connection.watch(this.#onChange);
    for (const bytes of this.#early.splice(0)) connection.writer.push(bytes);
    this.outputMoved();
  }

  connect(address: Address): void {
    const controller = new AbortController();
    const { signal } = controller;
    const timeout = this.settings.writeTimeout;
    this.peer = address;
    const done = connect(address, { timeout, signal }).then((socket) => {
      if (signal.aborted) return socket.close();
      this.#gate = "open";
      this.#isConnectDue = true;
      this.attach(new Connection(socket));
    }).catch((error) => {
      if (signal.aborted) return;
      this.#connectFailure = { error };
      this.#channel.onEvent();
    });
    this.#attempt = { controller, done };
  }

  /** Makes `handleConnect` the next hook. A client gets it when it has connected. */
  startIfAccepted(): void {
    if (this.connection && !this.#attempt) this.#isConnectDue = true;
  }

  awaitMoreInput(): void {
    if (this.#input === "flowing") this.#input = "partial";
  }

  offerInput(): void {
    if (this.#input === "partial") this.#input = "flowing";
    if (!this.#channel.busy) this.#channel.onEvent();
  }

  checkRoom(size: number): boolean {
    if (this.#channel.closed) return false;
    if (this.#output !== "open") {
      throw new Error("Cannot send: closeWrite() has closed the sending side");
    }
    const { maxOutputSize } = this.settings;
    if (this.outputSize + size <= maxOutputSize) return true;
    this.#channel.fail(outputTooLarge(maxOutputSize));
    return false;
  }

  queue(data: Uint8Array | string): void {
    this.#queued += data.length;
    if (this.connection) return this.connection.writer.push(data);
    const bytes = copyOf(toBytes(data));
    this.#early.push(bytes);
    this.#earlySize += bytes.length;
  }

  discardOutput(): void {
    this.backlog?.clear();
    this.#early = [];
    this.#earlySize = 0;
    this.connection?.writer.discard();
    this.outputMoved();
  }

  closeWrite(): void {
    if (this.#output !== "open") return;
    this.#output = "ending";
    this.outputMoved();
  }

  /** Output has left the backlog or the queue for early output. */
  outputMoved(): void {
    const { connection } = this;
    if (this.#output === "ending" && connection && this.#isBacklogEmpty) {
      this.#output = "ended";
      // If the peer has gone, its last input is still to be read.
      connection.closeWrite().catch((error) =>
        isPeerFault(error) || connection.abort(error)
      );
    }
    this.#changes.notify();
    this.#channel.onEvent();
  }

  async whenQueuedAtMost(size: number): Promise<void> {
    while (!this.#channel.closed) {
      this.closeIfLost();
      if (this.connection && this.connection.writer.size <= size) return;
      if (!this.#channel.closed) await this.#changes.changed();
    }
  }

  async drain(): Promise<void> {
    this.closeIfLost();
    if (!this.isFull) return;
    this.#drainers++;
    this.#channel.onEvent();
    while (this.isFull && !this.#channel.closed) await this.#changes.changed();
    this.#drainers--;
    this.closeIfLost();
  }

  awaitHook(result: void | Promise<void>): void | Promise<void> {
    return this.#channel.awaitHook(result);
  }

  end(failure?: { error: unknown }): void {
    if (failure) this.#channel.fail(failure.error);
    else this.#channel.close();
  }

  service(channel: Channel): void {
    const { connection } = this;
    const { hooks } = channel;
    if (this.#connectFailure) return channel.fail(this.#connectFailure.error);
    if (!connection) return;
    if (this.#isConnectDue) {
      this.#isConnectDue = false;
      if (!channel.call(hooks.handleConnect)) return;
    }
    if (connection.closing) return this.closeIfLost();
    if (connection.timedOut || this.#isHalfOpenTooLong) {
      this.#isHalfOpenTooLong = false;
      connection.limitWait();
      this.#halfOpenDeadline?.set(this.settings.readTimeout);
      if (!channel.call(hooks.handleTimeout)) return;
    }

    const reads = this.#mayRead() && hooks.readable();
    if (reads && this.#hasInput(connection) && !channel.isReadPaused) {
      const queued = this.#queued;
      const isOver = channel.call(hooks.handleRead);
      const isQuiet = this.#attempt && isOver && this.#queued === queued;
      this.#gate = isQuiet ? "open" : "shut";
      if (!isOver) return;
    }
    if (this.#wantsWrite() && !this.isFull) {
      if (!channel.call(hooks.handleWrite)) return;
      if (!channel.isWritePaused) channel.serveAgain();
    }

    const { reader } = connection;
    if (this.#input === "halfOpen") {
      if (this.#output === "ended") channel.close();
    } else if (!reads) {
      connection.writer.send();
    } else if (this.#hasInput(connection)) {
      if (!channel.isReadPaused) channel.serveAgain();
    } else if (!reader.ended) {
      if (this.#mayRead()) reader.request();
    } else if (this.#input !== "ended" && channel.overrides("handleEof")) {
      this.#input = "ended";
      if (channel.call(this.#callEof)) channel.serveAgain();
    } else if (!this.isReplying()) {
      // The peer may only have half-closed, so the reply is finished first.
      channel.close();
    }
  }

  isReplying(): boolean {
    return !this.#isBacklogEmpty || !!this.connection && this.#wantsWrite();
  }

  lateFailure(): Promise<{ error: unknown } | undefined> | undefined {
    return this.#lastOutput;
  }

  closeIfLost(): void {
    if (!this.connection?.closing) return;
    const { failure, hasLostOutput } = this.connection.writer;
    if (failure && !isPeerFault(failure)) this.#channel.fail(failure);
    else if (hasLostOutput && this.#isOutgoing) {
      this.#channel.fail(notSent(failure));
    } else this.#channel.close();
  }

  /** A server's clients leave all the time, but a client must hear that its output is lost. */
  get #isOutgoing(): boolean {
    return this.#attempt !== undefined || this.#kind === "tls";
  }

  dropInput(channel: Channel): void {
    channel.close();
  }

  close(): Promise<void> | undefined {
    this.backlog?.clear();
    this.#halfOpenDeadline?.dispose();
    this.#changes.notify();
    const { connection } = this;
    const isUnsent = connection
      ? connection.writer.size > 0
      : this.#earlySize > 0;
    const isAtStake = this.#kind === "file" || this.#isOutgoing && isUnsent;
    if (isAtStake && !this.#connectFailure && !connection?.closed) {
      this.#lastOutput = this.#sendRest();
      return this.#lastOutput.then(() => this.connection?.end());
    }
    if (connection) return connection.end();
    this.#attempt?.controller.abort();
    return this.#attempt?.done.then(() => this.connection?.end());
  }

  /** Output that was sent before the close, and is then lost, is a failure to tell of. */
  async #sendRest(): Promise<{ error: unknown } | undefined> {
    if (!this.connection) await this.#attempt?.done;
    const { connection } = this;
    if (!connection) return this.#connectFailure;
    try {
      await (this.#kind === "file"
        ? connection.closeWrite()
        : connection.writer.flush());
    } catch (cause) {
      return { error: notSent(cause) };
    }
  }

  abort(): void {
    this.#attempt?.controller.abort();
    this.connection?.abort();
  }

  #wantsWrite(): boolean {
    const channel = this.#channel;
    return this.#output === "open" && channel.wantsWrites &&
      !channel.isWritePaused &&
      channel.hooks.writable();
  }

  #hasInput({ reader }: Connection): boolean {
    return reader.buffered > 0 && (this.#input !== "partial" || reader.ended);
  }

  /**
   * Input waits while the output is full, so that a peer that doesn't read can't
   * make replies pile up. Output whose writer awaits `drain` can't pile up, and a
   * forwarder that stopped reading there could deadlock.
   */
  #mayRead(): boolean {
    return !this.isFull || this.#gate === "open" || this.#drainers > 0;
  }

  readonly #callEof = async (): Promise<void> => {
    const staysOpen = await this.#channel.hooks.handleEof() === true;
    if (!staysOpen || this.#channel.closed) return;
    this.#input = "halfOpen";
    this.#halfOpenDeadline = new Deadline(() => {
      // Output that waits has a timeout of its own.
      this.#isHalfOpenTooLong = !this.connection!.isSending();
      this.#channel.onEvent();
    });
    this.#halfOpenDeadline.set(this.settings.readTimeout);
  };

  readonly #onChange = (isOnlyOutput = false): void => {
    const channel = this.#channel;
    if (channel.closed) return;
    if (!this.isFull) this.#gate = "open";
    if (!isOnlyOutput && this.#input === "partial") this.#input = "flowing";
    this.#halfOpenDeadline?.set(this.settings.readTimeout);
    this.#changes.notify();
    // That a reply has left is no news to a channel that only waits for input.
    const isWaiting = this.connection!.reader.isWaiting && !channel.wantsWrites;
    if (!isOnlyOutput || !isWaiting || channel.mapHasPolledChannels) {
      channel.onEvent();
    }
  };
}
