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
import { OptionTable } from "../_internal/base/options.ts";
import { tlsInfo } from "../_internal/socket/tls_info.ts";
import { unawaited } from "../_internal/socket/write_queue.ts";
import { DatagramPort } from "./_datagram_port.ts";
import { ListenerPort } from "./_listener_port.ts";
import { fileEndpoint, tlsEndpoint } from "./_endpoints.ts";
import { FileWrapper } from "./file_wrapper.ts";

/**
 * A set of open channels that one loop runs. Start with `new Map()`; the
 * channels add themselves.
 */
export type ChannelMap = Map<number, Dispatcher>;

/**
 * The open channels that were given no map of their own. {@linkcode loop} runs
 * these by default.
 *
 * @example
 * ```ts
 * import { Dispatcher, socketMap } from "@batteries/net/asyncore";
 * import assert from "node:assert/strict";
 *
 * const channel = new Dispatcher();
 * channel.createSocket();
 * assert.ok([...socketMap.values()].includes(channel));
 * channel.close();
 * ```
 */
export const socketMap: ChannelMap = new Map();

/** A dispatcher's private engine, for the other classes of asyncore. */
export let channelOf: (dispatcher: Dispatcher) => Channel;

/** A dispatcher's stream, if its socket is one. */
export function streamOf(dispatcher: Dispatcher): StreamPort | undefined {
  const { port } = channelOf(dispatcher);
  return port instanceof StreamPort ? port : undefined;
}

function refuseTls(options: ListenOptions | undefined, use: string): void {
  if (!options?.tls) return;
  throw new TypeError(
    `Cannot use tls with ${use}: it is for a listener. Call startTls as a server, ` +
      "or make a client of the result of Deno.connectTls",
  );
}

function warnOfLineLimit(options: ConnectionOptions | undefined): void {
  if (options?.maxLineLength === undefined) return;
  LISTEN_OPTIONS.warn(
    "Cannot use maxLineLength in a channel: it belongs in the options of a socketserver server",
  );
}

/**
 * A channel: a socket that calls your methods when something happens, while
 * {@linkcode loop} or a {@linkcode DispatcherServer} runs. Override the
 * `handle*` hooks. While an async one is pending, the channel gets no other but
 * `handleStop`.
 *
 * @example
 * ```ts
 * import { Dispatcher, loop } from "@batteries/net/asyncore";
 * import { TCPServer } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * await using server = new TCPServer(
 *   { port: 0 },
 *   ({ wfile }) => wfile.write("hello"),
 * );
 * server.serveForever();
 *
 * class Counter extends Dispatcher {
 *   size = 0;
 *   override handleRead() {
 *     this.size += this.recv().length;
 *   }
 * }
 * const client = new Counter();
 * client.createSocket();
 * client.connect(server.serverAddress);
 * await loop();
 * assert.equal(client.size, 5);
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
    // A channel without a socket may go on to listen, and then has these too.
    LISTEN_OPTIONS.attachTo(this);
  }

  /**
   * Serves `socket` if given; otherwise call `createSocket`. The channel then
   * joins `map`, by default {@linkcode socketMap}. An accepted socket has its
   * listener's limits, unless `options` says otherwise.
   */
  constructor(
    socket?: Deno.Conn | FileWrapper | null,
    map: ChannelMap = socketMap,
    options?: ConnectionOptions,
  ) {
    if (options) OptionTable.checkFor(new.target, options);
    if (options && socket && !tlsInfo(socket as Deno.Conn)) {
      refuseTls(options, "an open socket");
    }
    warnOfLineLimit(options);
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

  /**
   * Gives the channel a socket, by default for TCP, and joins the map. Call it
   * before `connect` or `bind`. The two kinds for datagrams need
   * `--unstable-net`.
   *
   * @example
   * ```ts
   * import { Dispatcher, loop } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * const channel = new Dispatcher();
   * channel.createSocket("udp");
   * channel.bind({ port: 0 });
   * assert.ok(channel.localAddress);
   * channel.close();
   * await loop();
   * ```
   */
  createSocket(kind: "tcp" | "unix" | "udp" | "unixpacket" = "tcp"): void {
    if (this.#channel.port) throw new Error("The channel already has a socket");
    if (kind === "unix" || kind === "unixpacket") requireUnix("A Unix socket");
    if (kind === "tcp" || kind === "unix") {
      this.#openStream(CONNECTION_DEFAULTS);
    } else if (kind === "udp" || kind === "unixpacket") {
      refuseTls(this.#options, "a datagram socket");
      this.#channel.port = new DatagramPort(this.#channel);
      this.#channel.open();
    } else {
      throw new TypeError(
        `Invalid socket kind ${Deno.inspect(kind)}: ` +
          'expected "tcp", "unix", "udp" or "unixpacket"',
      );
    }
  }

  /**
   * Lets `bind` share a UDP address. TCP always reuses addresses.
   *
   * @example
   * ```ts
   * import { Dispatcher, loop } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * const [first, second] = [new Dispatcher(), new Dispatcher()];
   * for (const channel of [first, second]) {
   *   channel.createSocket("udp");
   *   channel.setReuseAddr();
   *   channel.bind(first.addr ?? { port: 0 });
   * }
   * assert.deepEqual(second.addr, first.addr);
   * first.close();
   * second.close();
   * await loop();
   * ```
   */
  setReuseAddr(): void {
    this.#reuseAddress = true;
  }

  /**
   * Binds a datagram socket, or says where `listen` will listen.
   *
   * @example
   * ```ts
   * import { Dispatcher, loop } from "@batteries/net/asyncore";
   * import { type NetAddress } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * const channel = new Dispatcher();
   * channel.createSocket("udp");
   * channel.bind({ port: 0 });
   * assert.notEqual((channel.addr as NetAddress).port, 0);
   * channel.close();
   * await loop();
   * ```
   */
  bind(address: AddressInit): void {
    const port = this.#port();
    const local = resolveAddress(address);
    this.addr = port instanceof DatagramPort
      ? this.#orLeave(() => port.bind(local, this.#reuseAddress)).address
      : local;
  }

  /**
   * Listens at the bound address, and puts the real port in `addr`. The system
   * holds up to `backlog` peers, by default 511, until they are accepted.
   * Accepted sockets inherit `options`.
   *
   * @example
   * ```ts
   * import { Dispatcher, loop } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * const listener = new Dispatcher();
   * listener.createSocket();
   * listener.bind({ port: 0 });
   * listener.listen();
   * assert.ok(listener.accepting);
   * listener.close();
   * await loop();
   * ```
   */
  listen(backlog?: number, options: ListenOptions = {}): void {
    const { addr } = this;
    LISTEN_OPTIONS.checkNames(options);
    warnOfLineLimit(options);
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
   * Gives a listener that speaks TLS a new certificate. Open connections stay.
   * If the certificate is no good, this throws and the old one stays in use.
   *
   * @example
   * ```ts
   * import { DispatcherServer } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   * import { generate } from "npm:selfsigned@5";
   *
   * async function issue() {
   *   const { cert, private: key } = await generate(
   *     [{ name: "commonName", value: "localhost" }],
   *     { keyType: "ec", algorithm: "sha256" },
   *   );
   *   return { cert, key };
   * }
   * await using server = new DispatcherServer({ port: 0 }, {
   *   tls: await issue(),
   * });
   * server.serveForever();
   *
   * const renewed = await issue();
   * server.replaceCertificate(renewed);
   * using client = await Deno.connectTls({
   *   ...server.serverAddress,
   *   caCerts: [renewed.cert],
   * });
   * await assert.doesNotReject(client.handshake());
   * ```
   */
  replaceCertificate(tls: TlsOptions): void {
    this.#listenerPort("replace the certificate").listener.replaceCertificate(
      tls,
    );
  }

  /**
   * Starts to connect, and gives up after `writeTimeout`. Success calls
   * `handleConnect`. A failure reaches `handleError`, then `handleClose`.
   *
   * @example
   * ```ts
   * import { Dispatcher, loop } from "@batteries/net/asyncore";
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new TCPServer(
   *   { port: 0 },
   *   ({ wfile }) => wfile.write("!"),
   * );
   * server.serveForever();
   *
   * const received: number[] = [];
   * const client = new Dispatcher();
   * client.createSocket();
   * client.connect(server.serverAddress);
   * client.handleRead = () => void received.push(...client.recv());
   * await loop();
   * assert.deepEqual(received, [33]);
   * ```
   */
  connect(address: AddressInit): void {
    const port = this.#port();
    const remote = resolveAddress(address);
    refuseTls(this.#options, "connect()");
    if (port instanceof DatagramPort) port.connect(remote);
    else if (this.addr && !this.accepting && !port.peer) {
      throw new Deno.errors.NotSupported("Cannot connect from a bound address");
    } else this.#unusedStream("connect").connect(remote);
    this.addr = remote;
  }

  /**
   * Takes the waiting connection and its peer's address, or gives `null` if
   * none is waiting. Call it in `handleAccept`.
   *
   * @example
   * ```ts
   * import { DispatcherServer } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class Server extends DispatcherServer {
   *   override async handleAccept() {
   *     const [socket] = this.accept() ?? [];
   *     await socket?.write(new TextEncoder().encode("hello"));
   *     socket?.close();
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "hello");
   * ```
   */
  accept(): [Deno.Conn, Address] | null {
    const connection = this.#listenerPort("accept").take();
    if (!connection) return null;
    if (!this.#channel.busy) this.#channel.onEvent();
    return [connection, connection.peer];
  }

  /**
   * Takes up to `size` bytes of what has arrived, by default all. It never
   * waits, so it may give none.
   *
   * @example
   * ```ts
   * import { FileDispatcher, loop } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * const pieces: string[] = [];
   * class Pairs extends FileDispatcher {
   *   override handleRead() {
   *     pieces.push(new TextDecoder().decode(this.recv(2)));
   *   }
   * }
   * new Pairs(new Blob(["hello"]).stream());
   * await loop();
   * assert.deepEqual(pieces, ["he", "ll", "o"]);
   * ```
   */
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

  /**
   * Queues as much of `data` as there is room for, and returns how many bytes
   * that was. {@linkcode DispatcherWithSend} queues it all.
   *
   * @example
   * ```ts
   * import { Dispatcher, loop } from "@batteries/net/asyncore";
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new TCPServer(
   *   { port: 0 },
   *   ({ rfile }) => rfile.readAll(),
   * );
   * server.serveForever();
   *
   * const client = new Dispatcher(await Deno.connect(server.serverAddress));
   * assert.equal(client.send(new Uint8Array(1_000_000)), 65_536);
   * client.close();
   * await loop();
   * ```
   */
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

  /**
   * Takes the waiting datagram and its sender's address, or gives `null` if
   * none is waiting. Bytes past `size`, if that is given, are dropped.
   *
   * @example
   * ```ts
   * import { Dispatcher, loop } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * const channel = new Dispatcher();
   * channel.createSocket("udp");
   * channel.bind({ port: 0 });
   * let sender;
   * channel.handleRead = () => {
   *   sender = channel.recvFrom()?.[1];
   *   channel.close();
   * };
   * channel.sendTo("to myself", channel.addr!);
   * await loop();
   * assert.deepEqual(sender, channel.addr);
   * ```
   */
  recvFrom(size: number = Infinity): [Uint8Array<ArrayBuffer>, Address] | null {
    const next = this.#datagrams().take();
    if (next && next[0].length > size) next[0] = next[0].slice(0, size);
    if (!this.#channel.busy) this.#channel.onEvent();
    return next;
  }

  /**
   * Queues a datagram. Returns its size, or 0 if the queue is full.
   *
   * @example
   * ```ts
   * import { Dispatcher, loop } from "@batteries/net/asyncore";
   * import { UDPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new UDPServer(
   *   { port: 0 },
   *   ({ request }) => request.reply(request.data),
   * );
   * server.serveForever();
   *
   * let reply = "";
   * const client = new Dispatcher();
   * client.createSocket("udp");
   * client.handleRead = () => {
   *   reply = new TextDecoder().decode(client.recv());
   *   client.close();
   * };
   * client.sendTo("echo", server.serverAddress);
   * await loop();
   * assert.equal(reply, "echo");
   * ```
   */
  sendTo(data: Uint8Array | string, address: AddressInit): number {
    return this.#datagrams().send(toBytes(data), resolveAddress(address));
  }

  /**
   * Goes on in TLS as the server, as STARTTLS does. What was queued leaves in
   * plain text, and buffered input is dropped. A failed handshake rejects, and
   * closes the channel.
   *
   * @example
   * ```ts
   * import {
   *   DispatcherServer,
   *   DispatcherWithSend,
   * } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   * import { generate } from "npm:selfsigned@5";
   *
   * const { cert, private: key } = await generate(
   *   [{ name: "commonName", value: "localhost" }],
   *   { keyType: "ec", algorithm: "sha256" },
   * );
   * class Upgrader extends DispatcherWithSend {
   *   override async handleConnect() {
   *     this.send("+");
   *     await this.startTls({ cert, key });
   *     this.send(`secure: ${this.secure}`);
   *     this.close();
   *   }
   * }
   * class Server extends DispatcherServer {
   *   override handleAccepted(socket: Deno.Conn) {
   *     this.adopt(new Upgrader(socket));
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const plain = await Deno.connect(server.serverAddress);
   * await plain.read(new Uint8Array(1));
   * const client = await Deno.startTls(plain, { caCerts: [cert] });
   * assert.equal(await new Response(client.readable).text(), "secure: true");
   * ```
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
   * Resolves when the output has room, or the channel has closed. Await it
   * after sending to another channel, and a slow peer there slows this one
   * down.
   *
   * @example
   * ```ts
   * import {
   *   DispatcherServer,
   *   DispatcherWithSend,
   * } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class Download extends DispatcherWithSend {
   *   override async handleConnect() {
   *     for (let i = 0; i < 10; i++) {
   *       this.send(new Uint8Array(100_000));
   *       await this.drain();
   *     }
   *     this.close();
   *   }
   * }
   * class Server extends DispatcherServer {
   *   override handleAccepted(socket: Deno.Conn) {
   *     this.adopt(new Download(socket));
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * const bytes = await new Response(client.readable).bytes();
   * assert.equal(bytes.length, 1_000_000);
   * ```
   */
  async drain(): Promise<void> {
    await this.#channel.port?.drain?.();
    if (shouldYield()) await nextTurn();
  }

  /**
   * Ends the sending side after what is queued, even if the channel is still
   * connecting. Input still comes.
   *
   * @example
   * ```ts
   * import { DispatcherWithSend, loop } from "@batteries/net/asyncore";
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new TCPServer(
   *   { port: 0 },
   *   async ({ rfile, wfile }) => wfile.write(await rfile.readAll()),
   * );
   * server.serveForever();
   *
   * let size = 0;
   * const client = new DispatcherWithSend();
   * client.createSocket();
   * client.connect(server.serverAddress);
   * client.handleRead = () => void (size += client.recv().length);
   * client.send("hello");
   * client.closeWrite();
   * await loop();
   * assert.equal(size, 5);
   * ```
   */
  closeWrite(): void {
    const port = this.#port();
    if (port instanceof StreamPort) return port.closeWrite();
    throw new Error("Cannot close the sending side: expected a stream socket");
  }

  /**
   * Resolves as soon as the channel closes. Unlike `handleClose` it doesn't
   * wait for a pending hook, so that hook can use it. Nothing is read
   * meanwhile, so a peer that leaves is noticed only when a write fails.
   *
   * @example
   * ```ts
   * import { Dispatcher, loop } from "@batteries/net/asyncore";
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new TCPServer({ port: 0 }, () => {});
   * server.serveForever();
   *
   * const client = new Dispatcher();
   * client.createSocket();
   * client.connect(server.serverAddress);
   * const running = loop();
   * await client.whenClosed();
   * assert.equal(client.connected, false);
   * await running;
   * ```
   */
  whenClosed(): Promise<void> {
    return this.#channel.whenClosed();
  }

  /**
   * Makes `work` part of the running hook, so that the next hook waits for it
   * even if this one doesn't. A rejection reaches `handleError`.
   *
   * @example
   * ```ts
   * import { FileDispatcher, loop } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * const events: string[] = [];
   * class Hasher extends FileDispatcher {
   *   override handleRead() {
   *     const digest = crypto.subtle.digest("SHA-256", this.recv());
   *     this.waitUntil(digest.then(() => events.push("hashed")));
   *   }
   *   override handleClose() {
   *     events.push("closed");
   *   }
   * }
   * new Hasher(new Blob(["hello"]).stream());
   * await loop();
   * assert.deepEqual(events, ["hashed", "closed"]);
   * ```
   */
  waitUntil(work: Promise<unknown>): Promise<void> {
    const channel = this.#channel;
    return channel.waitUntil(
      work.then(ignore, (error) => channel.report(error)),
    );
  }

  /**
   * Leaves the map, sends what is queued, and closes. Calls `handleClose`. An
   * `AsyncChat` drops its producers and what is behind them: see
   * `closeWhenDone`.
   *
   * @example
   * ```ts
   * import {
   *   DispatcherServer,
   *   DispatcherWithSend,
   * } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class Farewell extends DispatcherWithSend {
   *   override handleConnect() {
   *     this.send("bye");
   *     this.close();
   *   }
   * }
   * class Server extends DispatcherServer {
   *   override handleAccepted(socket: Deno.Conn) {
   *     this.adopt(new Farewell(socket));
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "bye");
   * ```
   */
  close(): void {
    this.#channel.close();
  }

  /**
   * Whether the channel wants input, as by default it does. Override it to
   * pause reading. An override is asked on every pass of the loop, which is
   * slow with many connections.
   *
   * @example
   * ```ts
   * import { FileDispatcher, loop } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class Pausable extends FileDispatcher {
   *   paused = true;
   *   size = 0;
   *   override readable() {
   *     return !this.paused;
   *   }
   *   override handleRead() {
   *     this.size += this.recv().length;
   *   }
   * }
   * const channel = new Pausable(new Blob(["hello"]).stream());
   * await loop({ timeout: 10, count: 1 });
   * assert.equal(channel.size, 0);
   * channel.paused = false;
   * await loop();
   * assert.equal(channel.size, 5);
   * ```
   */
  readable(): boolean {
    return true;
  }

  /**
   * Whether the channel wants `handleWrite`, as by default it does. An override
   * is asked on every pass of the loop, which is slow with many connections.
   *
   * @example
   * ```ts
   * import { Dispatcher, DispatcherServer } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class Echo extends Dispatcher {
   *   unsent = new Uint8Array();
   *   override readable() {
   *     return this.unsent.length === 0;
   *   }
   *   override writable() {
   *     return this.unsent.length > 0;
   *   }
   *   override handleRead() {
   *     this.unsent = this.recv();
   *   }
   *   override handleWrite() {
   *     this.unsent = this.unsent.subarray(this.send(this.unsent));
   *   }
   * }
   * class Server extends DispatcherServer {
   *   override handleAccepted(socket: Deno.Conn) {
   *     this.adopt(new Echo(socket));
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode("echo"));
   * await client.closeWrite();
   * assert.equal(await new Response(client.readable).text(), "echo");
   * ```
   */
  writable(): boolean {
    return true;
  }

  /**
   * Called when input is waiting for `recv`. By default the input is dropped.
   *
   * @example
   * ```ts
   * import {
   *   DispatcherServer,
   *   DispatcherWithSend,
   * } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class Echo extends DispatcherWithSend {
   *   override handleRead() {
   *     this.send(this.recv());
   *   }
   * }
   * class Server extends DispatcherServer {
   *   override handleAccepted(socket: Deno.Conn) {
   *     this.adopt(new Echo(socket));
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode("echo"));
   * await client.closeWrite();
   * assert.equal(await new Response(client.readable).text(), "echo");
   * ```
   */
  handleRead(): void | Promise<void> {
    this.recv();
  }

  /**
   * Called when `send` has room. If it sends nothing, it is not called again
   * before the next event.
   *
   * @example
   * ```ts
   * import { Dispatcher, DispatcherServer } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class Countdown extends Dispatcher {
   *   left = 3;
   *   override handleWrite() {
   *     this.send(`${this.left--} `);
   *     if (this.left === 0) this.close();
   *   }
   * }
   * class Server extends DispatcherServer {
   *   override handleAccepted(socket: Deno.Conn) {
   *     this.adopt(new Countdown(socket));
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "3 2 1 ");
   * ```
   */
  handleWrite(): void | Promise<void> {}

  /**
   * Called when `connect` has succeeded, or a server has adopted the channel.
   * It is the place for a greeting.
   *
   * @example
   * ```ts
   * import {
   *   DispatcherServer,
   *   DispatcherWithSend,
   * } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class Greeter extends DispatcherWithSend {
   *   override handleConnect() {
   *     this.send("220 Ready\r\n");
   *     this.close();
   *   }
   * }
   * class Server extends DispatcherServer {
   *   override handleAccepted(socket: Deno.Conn) {
   *     this.adopt(new Greeter(socket));
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "220 Ready\r\n");
   * ```
   */
  handleConnect(): void | Promise<void> {}

  /**
   * Called when a connection is waiting for `accept`. By default it takes that,
   * and passes it to `handleAccepted`.
   *
   * @example
   * ```ts
   * import { DispatcherServer } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class OneShot extends DispatcherServer {
   *   override async handleAccept() {
   *     await super.handleAccept();
   *     this.close();
   *   }
   * }
   * const server = new OneShot({ port: 0 });
   * using _client = await Deno.connect(server.serverAddress);
   * await server.serveForever();
   * assert.equal(server.accepting, false);
   * ```
   */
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

  /**
   * Called with each connection that a listener has accepted. Override it to
   * make a channel for that. By default the connection is closed.
   *
   * @example
   * ```ts
   * import {
   *   DispatcherServer,
   *   DispatcherWithSend,
   * } from "@batteries/net/asyncore";
   * import { type NetAddress } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * class Server extends DispatcherServer {
   *   override handleAccepted(socket: Deno.Conn, peer: NetAddress) {
   *     const channel = new DispatcherWithSend(socket);
   *     this.adopt(channel);
   *     channel.send(peer.hostname);
   *     channel.close();
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "127.0.0.1");
   * ```
   */
  handleAccepted(socket: Deno.Conn, _address: Address): void | Promise<void> {
    socket.close();
  }

  /**
   * Called when nothing has moved for `readTimeout`. By default the channel
   * closes.
   *
   * @example
   * ```ts
   * import {
   *   DispatcherServer,
   *   DispatcherWithSend,
   * } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class Impatient extends DispatcherWithSend {
   *   override handleTimeout() {
   *     this.send("Too slow");
   *     this.close();
   *   }
   * }
   * class Server extends DispatcherServer {
   *   override handleAccepted(socket: Deno.Conn) {
   *     this.adopt(new Impatient(socket));
   *   }
   * }
   * await using server = new Server({ port: 0 }, { readTimeout: 10 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "Too slow");
   * ```
   */
  handleTimeout(): void | Promise<void> {
    this.close();
  }

  /**
   * Called when the peer has ended its side, and all its input has been taken.
   * Return `true` to stay open for writing until `closeWrite` or `close`.
   * Otherwise the channel closes once its reply is finished. A reset or a stop
   * never calls this.
   *
   * @example
   * ```ts
   * import {
   *   DispatcherServer,
   *   DispatcherWithSend,
   * } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class Upload extends DispatcherWithSend {
   *   size = 0;
   *   override handleRead() {
   *     this.size += this.recv().length;
   *   }
   *   override handleEof() {
   *     this.send(`${this.size} bytes`);
   *   }
   * }
   * class Server extends DispatcherServer {
   *   override handleAccepted(socket: Deno.Conn) {
   *     this.adopt(new Upload(socket));
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode("hello"));
   * await client.closeWrite();
   * assert.equal(await new Response(client.readable).text(), "5 bytes");
   * ```
   */
  handleEof(): boolean | void | Promise<boolean | void> {}

  /**
   * Called when the server or the loop is stopping, and the channel has
   * `drainTimeout` to close. This alone is called while another hook is
   * pending. By default the channel closes once that hook is over and its
   * output is all queued, unless it overrides `handleEof`, and so waits for the
   * end of its input.
   *
   * @example
   * ```ts
   * import {
   *   DispatcherServer,
   *   DispatcherWithSend,
   * } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class Polite extends DispatcherWithSend {
   *   override handleConnect() {
   *     this.send("+");
   *   }
   *   override handleStop() {
   *     this.send("Going down");
   *     this.close();
   *   }
   * }
   * class Server extends DispatcherServer {
   *   override handleAccepted(socket: Deno.Conn) {
   *     this.adopt(new Polite(socket));
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.read(new Uint8Array(1));
   * await server.shutdown();
   * assert.equal(await new Response(client.readable).text(), "Going down");
   * ```
   */
  handleStop(): void | Promise<void> {
    if (!this.#channel.overrides("handleEof")) {
      this.#channel.closeAfterReply();
    }
  }

  /**
   * Called when the channel has closed, from either end. It runs once, and
   * last.
   *
   * @example
   * ```ts
   * import { Dispatcher, loop } from "@batteries/net/asyncore";
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new TCPServer({ port: 0 }, () => {});
   * server.serveForever();
   *
   * let closes = 0;
   * const client = new Dispatcher();
   * client.createSocket();
   * client.connect(server.serverAddress);
   * client.handleClose = () => void closes++;
   * await loop();
   * assert.equal(closes, 1);
   * ```
   */
  handleClose(): void | Promise<void> {}

  /**
   * Receives what a hook threw, and failures such as that of `connect`. By
   * default it prints the error and closes the channel, unless that is a
   * listener or a datagram socket that others use, or the error is of a
   * datagram that could not be sent.
   *
   * @example
   * ```ts
   * import { FileDispatcher, loop } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * const errors: unknown[] = [];
   * class Parser extends FileDispatcher {
   *   override handleRead() {
   *     JSON.parse(new TextDecoder().decode(this.recv()));
   *   }
   *   override handleError(error: unknown) {
   *     errors.push(error);
   *     this.close();
   *   }
   * }
   * new Parser(new Blob(["not JSON"]).stream());
   * await loop();
   * assert.ok(errors[0] instanceof SyntaxError);
   * ```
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
