import type { Address } from "./base/address.ts";
import { copyOf, toBytes } from "./base/bytes.ts";
import type { Channel, Port } from "./channel.ts";
import { connect } from "./socket/connect.ts";
import { Connection, type Settings } from "./socket/connection.ts";
import { isPeerFault } from "./base/errors.ts";
import { Condition } from "./base/turn.ts";
import { outputTooLarge } from "./socket/write_queue.ts";

/** Output that waits for its turn in front of the write queue. */
export interface Backlog {
  readonly size: number;
  readonly isEmpty: boolean;
}

/** A channel's stream: accepted, outgoing, or a file. */
export class StreamPort implements Port {
  connection: Connection | undefined;
  peer: Address | undefined;
  settings: Settings;
  backlog: Backlog | undefined;
  /** The buffer is of no use until the reader has received more than this. */
  starvedAt = -1;
  /** A file has no peer to blame, so its failures are reported. */
  isFile = false;
  /** `handleConnect` is due. */
  justConnected = false;
  /** Notified when the connection is made, or given up. */
  readonly opening = new Condition();

  readonly #channel: Channel;
  readonly #wantsWrites: () => boolean;
  #attempt: AbortController | undefined;
  #early: Uint8Array[] = [];
  #earlySize = 0;
  #queued = 0;
  #failure: { error: unknown } | undefined;
  #hadRoom = false;
  #hasAnswered = false;

  constructor(
    channel: Channel,
    settings: Settings,
    wantsWrites: () => boolean,
  ) {
    this.#channel = channel;
    this.settings = settings;
    this.#wantsWrites = wantsWrites;
  }

  get moved(): number {
    const reader = this.connection?.reader;
    return this.#queued + (reader ? reader.received - reader.buffered : 0);
  }

  get isConnecting(): boolean {
    return this.#attempt !== undefined && !this.connection &&
      !this.#channel.closed;
  }

  /** Bytes that have been queued and not sent. */
  get outputSize(): number {
    return (this.connection?.writer.size ?? this.#earlySize) +
      (this.backlog?.size ?? 0);
  }

  get isSettled(): boolean {
    return this.backlog?.isEmpty !== false;
  }

  get isFull(): boolean {
    return this.outputSize >= this.settings.highWaterMark;
  }

  attach(connection: Connection): void {
    this.connection = connection;
    if (!this.isFile) this.peer = connection.peer;
    connection.configure(this.settings);
    connection.idle = false;
    connection.onChange = this.#onChange;
    for (const bytes of this.#early.splice(0)) connection.writer.push(bytes);
    this.opening.notify();
    this.#channel.poke();
  }

  async connect(address: Address): Promise<void> {
    const { signal } = this.#attempt = new AbortController();
    this.peer = address;
    try {
      const timeout = this.settings.writeTimeout;
      const socket = await connect(address, { timeout, signal });
      if (signal.aborted) return socket.close();
      this.justConnected = true;
      this.attach(new Connection(socket));
    } catch (error) {
      this.#failure = { error };
      this.#channel.poke();
    }
  }

  /** Whether `data` may be queued. Past the hard cap, the channel fails. */
  admits(data: Uint8Array | string): boolean {
    if (this.#channel.closed) return false;
    const { maxOutputSize } = this.settings;
    if (this.outputSize + data.length <= maxOutputSize) return true;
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
    this.#early = [];
    this.#earlySize = 0;
    this.connection?.writer.discard();
  }

  service(channel: Channel): void {
    const { connection } = this;
    const { hooks } = channel;
    if (this.#failure) return channel.fail(this.#failure.error);
    if (!connection) return;
    if (this.justConnected) {
      this.justConnected = false;
      if (!channel.call(hooks.handleConnect)) return;
    }
    if (connection.closing) return this.#lost(connection.writer.failure);
    if (connection.reader.timedOut) {
      if (!channel.call(hooks.handleTimeout)) return;
      connection.reader.request();
    }

    const reads = this.#mayRead() && hooks.readable();
    if (reads && this.#hasInput(connection) && !channel.readRests) {
      const queued = this.#queued;
      this.#hadRoom = false;
      const isOver = channel.call(hooks.handleRead);
      if (this.#queued > queued || !isOver) this.#hasAnswered = true;
      if (!isOver) return;
    }
    const wantsWrites = this.#wantsWrites() && hooks.writable();
    if (wantsWrites && !channel.writeRests && !this.isFull) {
      if (!channel.call(hooks.handleWrite)) return;
      if (!channel.writeRests) channel.again();
    }

    const { reader } = connection;
    if (!reads) return connection.writer.send();
    if (this.#hasInput(connection)) {
      if (!channel.readRests) channel.again();
    } else if (!reader.ended) {
      if (this.#mayRead()) reader.request();
    } else if (this.isSettled) {
      // The peer may only have half-closed, so the reply is finished first.
      if (!wantsWrites || channel.writeRests) channel.close();
    }
  }

  dropInput(channel: Channel): void {
    channel.close();
  }

  close(): Promise<void> | undefined {
    this.#attempt?.abort();
    this.opening.notify();
    return this.connection?.end();
  }

  abort(): void {
    this.connection?.abort();
  }

  #lost(failure: unknown): void {
    if (!this.isFile || !isPeerFault(failure)) return this.#channel.close();
    const cause = failure as Error;
    this.#channel.fail(new Error(`Cannot use the file: ${cause}`, { cause }));
  }

  #hasInput({ reader }: Connection): boolean {
    return reader.buffered > 0 &&
      (reader.received !== this.starvedAt || reader.ended);
  }

  /**
   * Input waits while the output is full, with two exceptions. A producer
   * refills the queue at once, so each moment of room earns one read. And a
   * client reads on until that makes it write, or it and its server would each
   * wait for the other.
   */
  #mayRead(): boolean {
    if (!this.isFull) {
      this.#hasAnswered = false;
      return true;
    }
    return this.#hadRoom || this.#attempt !== undefined && !this.#hasAnswered;
  }

  readonly #onChange = (isOnlyOutput = false): void => {
    if (!this.isFull) this.#hadRoom = true;
    // That a reply has left is no news to a channel that only waits for input.
    const isWaiting = this.connection!.reader.isWaiting && !this.#wantsWrites();
    if (isOnlyOutput && isWaiting && !this.#channel.hasPolledPeers) return;
    this.#channel.poke();
  };
}
