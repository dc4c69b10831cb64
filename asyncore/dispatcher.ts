import {
  type Address,
  type AddressInit,
  fromDenoAddr,
  resolveAddress,
} from "../_internal/base/address.ts";
import { toBytes, view } from "../_internal/base/bytes.ts";
import { Channel } from "./_channel.ts";
import { Connection } from "../_internal/socket/connection.ts";
import { printError, report } from "../_internal/base/errors.ts";
import { requireUnix } from "../_internal/base/platform.ts";
import { Listener } from "../_internal/socket/listener.ts";
import {
  CONNECTION_DEFAULTS,
  CONNECTION_OPTIONS,
  type ConnectionOptions,
  LISTEN_OPTIONS,
  type ListenOptions,
  type TlsOptions,
} from "../_internal/socket/options.ts";
import { type StreamKind, StreamPort } from "./_stream_port.ts";
import {
  ignore,
  isThenable,
  nextTurn,
  shouldYield,
} from "../_internal/base/turn.ts";
import { unawaited } from "../_internal/socket/write_queue.ts";
import { DatagramPort } from "./_datagram_port.ts";
import { ListenerPort } from "./_listener_port.ts";
import { fileEndpoint, tlsEndpoint } from "./_endpoints.ts";
import { FileWrapper } from "./file_wrapper.ts";

/** The open channels of a loop. Start with `new Map()`; they add themselves. */
export type ChannelMap = Map<number, Dispatcher>;

/** The map of channels and loops that are given none. */
export const socketMap: ChannelMap = new Map();

/** A dispatcher's private engine, for the other classes of asyncore. */
export let channelOf: (dispatcher: Dispatcher) => Channel;

/** A dispatcher's stream, if its socket is one. */
export function streamOf(dispatcher: Dispatcher): StreamPort | undefined {
  const { port } = channelOf(dispatcher);
  return port instanceof StreamPort ? port : undefined;
}

/**
 * A socket whose events call hooks while `loop` runs. Override the `handle*`
 * methods; while an async one is pending, the channel gets no other.
 *
 * @example
 * ```ts
 * import { Dispatcher, loop } from "@batteries/net/asyncore";
 *
 * class Printer extends Dispatcher {
 *   override handleRead() {
 *     console.log(new TextDecoder().decode(this.recv(8192)));
 *   }
 * }
 * const printer = new Printer();
 * printer.createSocket();
 * printer.connect({ port: 1313 });
 * await loop();
 * ```
 */
export class Dispatcher {
  /** The peer's address, or the bound one of a socket that has no peer. */
  addr: Address | undefined;

  readonly #channel: Channel;
  readonly #options: ConnectionOptions | undefined;
  #reuseAddress = false;

  static {
    channelOf = (dispatcher) => dispatcher.#channel;
  }

  /**
   * Serves `socket` if given, and joins `map`. An accepted socket has its
   * listener's limits, unless `options` says otherwise.
   */
  constructor(
    socket?: Deno.Conn | FileWrapper | null,
    map: ChannelMap = socketMap,
    options?: ConnectionOptions,
  ) {
    // Without a socket it may go on to listen, and then has these options too.
    if (options) (socket ? CONNECTION_OPTIONS : LISTEN_OPTIONS).take(options);
    this.#options = options;
    this.#channel = new Channel(this, map, Dispatcher.prototype);
    if (!socket) return;
    const isFile = socket instanceof FileWrapper;
    const connection = isFile
      ? new Connection(fileEndpoint(socket), {
        ...CONNECTION_DEFAULTS,
        readTimeout: 0,
        lingerTimeout: 0,
      })
      : Connection.of(
        "handshake" in socket ? tlsEndpoint(socket as Deno.TlsConn) : socket,
      );
    const port = this.#openStream(
      connection.settings,
      isFile ? "file" : "handshake" in socket ? "tls" : "socket",
    );
    port.attach(connection);
    this.addr = port.peer;
  }

  /** The connection, once there is one. */
  get socket(): Deno.Conn | undefined {
    return this.#connection;
  }

  /** This end's address, once it is listening, bound or connected. */
  get localAddress(): Address | undefined {
    const { port } = this.#channel;
    if (port instanceof ListenerPort) return port.listener.address;
    if (port instanceof DatagramPort) return port.socket?.address;
    return this.#connection && fromDenoAddr(this.#connection.localAddr);
  }

  /** Whether the channel is open and has a peer. */
  get connected(): boolean {
    const { port, closed } = this.#channel;
    return !closed &&
      !!(port instanceof DatagramPort ? port.remote : this.#connection);
  }

  /** Whether the channel is listening. */
  get accepting(): boolean {
    return !this.#channel.closed && this.#channel.port instanceof ListenerPort;
  }

  /** Whether the connection is under TLS. */
  get secure(): boolean {
    return this.#connection?.secure ?? false;
  }

  /** Bytes that have been queued, and not yet handed to the system. */
  get outputSize(): number {
    return this.#channel.port?.outputSize ?? 0;
  }

  /** @ignore A subclass may keep something else under this name. */
  set outputSize(value: number) {
    Object.defineProperty(this, "outputSize", {
      value,
      writable: true,
      enumerable: true,
      configurable: true,
    });
  }

  /** Chooses the kind of socket, and joins the map. */
  createSocket(kind: "tcp" | "unix" | "udp" | "unixpacket" = "tcp"): void {
    if (this.#channel.port) throw new Error("The channel already has a socket");
    if (kind === "unix" || kind === "unixpacket") requireUnix("A Unix socket");
    if (kind === "tcp" || kind === "unix") {
      this.#openStream(CONNECTION_DEFAULTS);
    } else if (kind === "udp" || kind === "unixpacket") {
      this.#channel.port = new DatagramPort(this.#channel);
      this.#channel.open();
    } else {
      throw new TypeError(
        `Invalid socket kind ${Deno.inspect(kind)}: ` +
          'expected "tcp", "unix", "udp" or "unixpacket"',
      );
    }
  }

  /** Lets `bind` share a UDP address. TCP always reuses addresses. */
  setReuseAddr(): void {
    this.#reuseAddress = true;
  }

  /** Binds a datagram socket, or says where `listen` will listen. */
  bind(address: AddressInit): void {
    const port = this.#port();
    const local = resolveAddress(address);
    this.addr = port instanceof DatagramPort
      ? this.#orLeave(() => port.bind(local, this.#reuseAddress)).address
      : local;
  }

  /** Listens at the bound address. Accepted sockets inherit `options`. */
  listen(backlog?: number, options: ListenOptions = {}): void {
    const { addr } = this;
    LISTEN_OPTIONS.checkNames(options);
    this.#unusedStream("listen");
    if (!addr) throw new Error("Cannot listen: call bind() first");
    const listener = this.#orLeave(() =>
      new Listener(addr, {
        ...this.#options,
        ...options,
        requestQueueSize: backlog ?? options.requestQueueSize,
      }, {
        report: (error, peer) => report(() => this.handleError(error, peer)),
      })
    );
    this.addr = listener.address;
    this.#channel.port = new ListenerPort(listener);
    this.#channel.onEvent();
  }

  /**
   * Gives a listener that speaks TLS a new certificate. Open connections stay. If
   * the certificate is no good, this throws and the old one stays in use.
   */
  replaceCertificate(tls: TlsOptions): void {
    this.#listenerPort("replace the certificate").listener.replaceCertificate(
      tls,
    );
  }

  /** Starts to connect. A failure reaches `handleError`, then `handleClose`. */
  connect(address: AddressInit): void {
    const port = this.#port();
    const remote = resolveAddress(address);
    if (port instanceof DatagramPort) port.connect(remote);
    else if (this.addr && !this.accepting && !port.peer) {
      throw new Deno.errors.NotSupported("Cannot connect from a bound address");
    } else this.#unusedStream("connect").connect(remote);
    this.addr = remote;
  }

  /** The waiting connection and its peer, or `null` if none is waiting. */
  accept(): [Deno.Conn, Address] | null {
    const connection = this.#listenerPort("accept").take();
    if (!connection) return null;
    if (!this.#channel.busy) this.#channel.onEvent();
    return [connection, connection.peer];
  }

  /** Up to `size` bytes of what has arrived, which may be none. */
  recv(size: number = Infinity): Uint8Array<ArrayBuffer> {
    if (!(size >= 0)) throw new RangeError(`Cannot receive ${size} bytes`);
    if (this.#channel.port instanceof DatagramPort) {
      return this.recvFrom(size)?.[0] ?? new Uint8Array();
    }
    const reader = this.#connection?.reader;
    if (!reader) return new Uint8Array();
    if (!this.#channel.busy) this.#channel.onEvent();
    return reader.take(Math.min(Math.floor(size), reader.buffered));
  }

  /** Queues as much as there is room for, and returns how many bytes. */
  send(data: Uint8Array | string): number {
    const port = this.#port();
    if (port instanceof DatagramPort && port.remote) {
      return port.send(toBytes(data), port.remote);
    }
    if (!(port instanceof StreamPort)) {
      throw new Error("Cannot send: the socket has no peer");
    }
    if (!this.connected || port.isFull || !port.checkRoom(0)) return 0;
    const bytes = toBytes(data);
    const size = Math.min(bytes.length, port.settings.highWaterMark);
    port.queue(view(bytes, 0, size));
    return size;
  }

  /** The waiting datagram, cut to `size`, and its sender; or `null`. */
  recvFrom(size: number = Infinity): [Uint8Array<ArrayBuffer>, Address] | null {
    const next = this.#datagrams().take();
    if (next && next[0].length > size) next[0] = next[0].slice(0, size);
    if (!this.#channel.busy) this.#channel.onEvent();
    return next;
  }

  /** Queues a datagram. Returns its size, or 0 if the queue is full. */
  sendTo(data: Uint8Array | string, address: AddressInit): number {
    return this.#datagrams().send(toBytes(data), resolveAddress(address));
  }

  /**
   * Goes on in TLS as the server, as STARTTLS does. What was queued leaves in
   * plain text, and buffered input is dropped. A failed handshake rejects, and
   * closes the channel.
   */
  startTls(options: TlsOptions): Promise<void> {
    const port = streamOf(this);
    if (!port?.connection) {
      throw new Error("Cannot start TLS: the channel has no connection");
    }
    port.offerInput();
    return unawaited(port.connection.startTls(options));
  }

  /**
   * Resolves when the output has room, or the channel has closed. Await it after
   * sending to another channel, and a slow peer there slows this one down.
   */
  async drain(): Promise<void> {
    await this.#channel.port?.drain?.();
    if (shouldYield()) await nextTurn();
  }

  /**
   * Ends the sending side after what is queued, even if the channel is still
   * connecting. Input still comes.
   */
  closeWrite(): void {
    const port = this.#port();
    if (port instanceof StreamPort) return port.closeWrite();
    throw new Error("Cannot close the sending side: expected a stream socket");
  }

  /**
   * Resolves as soon as the channel closes. Unlike `handleClose` it doesn't wait
   * for a pending hook, so that hook can use it. Nothing is read meanwhile, so a
   * peer that leaves is noticed only when a write fails.
   */
  whenClosed(): Promise<void> {
    return this.#channel.whenClosed();
  }

  /**
   * Makes `work` part of the running hook, so that the next hook waits for it
   * even if this one doesn't. A rejection reaches `handleError`.
   */
  waitUntil(work: Promise<unknown>): Promise<void> {
    const channel = this.#channel;
    return channel.waitUntil(
      work.then(ignore, (error) => channel.report(error)),
    );
  }

  /**
   * Leaves the map, sends what is queued, and closes. Calls `handleClose`. An
   * `AsyncChat` drops its producers and what is behind them: see `closeWhenDone`.
   */
  close(): void {
    this.#channel.close();
  }

  /** Whether the channel wants input. An override is asked on every pass. */
  readable(): boolean {
    return true;
  }

  /** Whether it wants `handleWrite`. An override is asked on every pass. */
  writable(): boolean {
    return true;
  }

  /** Input is waiting for `recv`. By default it is dropped. */
  handleRead(): void | Promise<void> {
    this.recv();
  }

  /** `send` has room. If it sends nothing, it is not called before the next event. */
  handleWrite(): void | Promise<void> {}

  /** `connect` has succeeded, or a server has adopted the channel. */
  handleConnect(): void | Promise<void> {}

  /** A connection is waiting. By default it goes to `handleAccepted`. */
  handleAccept(): void | Promise<void> {
    const accepted = this.accept();
    if (!accepted) return;
    const refuse = (error: unknown): never => {
      accepted[0].close();
      throw error;
    };
    try {
      const pending = this.handleAccepted(accepted[0], accepted[1]);
      if (isThenable(pending)) return pending.catch(refuse);
    } catch (error) {
      refuse(error);
    }
  }

  /** A connection has been accepted. By default it is closed. */
  handleAccepted(socket: Deno.Conn, _address: Address): void | Promise<void> {
    socket.close();
  }

  /** Nothing has moved for `readTimeout`. By default the channel closes. */
  handleTimeout(): void | Promise<void> {
    this.close();
  }

  /**
   * The peer has ended its side, and all its input has been taken. Return `true`
   * to stay open for writing until `closeWrite` or `close`. Otherwise the channel
   * closes once its reply is finished. A reset or a stop never calls this.
   */
  handleEof(): boolean | void | Promise<boolean | void> {}

  /**
   * The server or the loop is stopping, and the channel has `drainTimeout` to
   * close. This alone is called while another hook is pending. By default the
   * channel closes once that hook is over and its output is all queued, unless it
   * overrides `handleEof`, and so waits for the end of its input.
   */
  handleStop(): void | Promise<void> {
    if (!this.#channel.overrides("handleEof")) {
      this.#channel.closeAfterReply();
    }
  }

  /** The channel has closed, from either end. It runs once, and last. */
  handleClose(): void | Promise<void> {}

  /**
   * Receives what a hook threw. By default it prints that and closes the
   * channel, unless that is a listener or a datagram socket that others use, or the
   * error is of a datagram that could not be sent.
   */
  handleError(error: unknown, peer?: Address): void | Promise<void> {
    printError(error, peer);
    const { port } = this.#channel;
    const isUnsent = port instanceof DatagramPort && port.sendFailure === error;
    if (this.connected && !isUnsent) this.close();
  }

  get #connection(): Connection | undefined {
    return streamOf(this)?.connection;
  }

  #openStream(
    inherited: Connection["settings"],
    kind?: StreamKind,
  ): StreamPort {
    const settings = this.#options
      ? CONNECTION_OPTIONS.read({ ...inherited, ...this.#options })
      : inherited;
    const port = new StreamPort(this.#channel, settings, kind);
    this.#channel.port = port;
    this.#channel.open();
    return port;
  }

  #port(): NonNullable<Channel["port"]> {
    if (this.#channel.port) return this.#channel.port;
    throw new Error("The channel has no socket: call createSocket() first");
  }

  #unusedStream(action: string): StreamPort {
    const port = this.#port();
    if (port instanceof StreamPort && port.isUnused) return port;
    throw new Error(`Cannot ${action}: expected an unused stream socket`);
  }

  #listenerPort(action: string): ListenerPort {
    const port = this.#port();
    if (port instanceof ListenerPort) return port;
    throw new Error(`Cannot ${action}: call listen() first`);
  }

  #datagrams(): DatagramPort {
    const port = this.#port();
    if (port instanceof DatagramPort) return port;
    throw new Error('Not a datagram socket: call createSocket("udp")');
  }

  /** A channel that could not bind must not keep its loop from ending. */
  #orLeave<T>(bind: () => T): T {
    try {
      const bound = bind();
      this.#channel.open();
      return bound;
    } catch (error) {
      this.#channel.withdraw();
      throw error;
    }
  }
}
