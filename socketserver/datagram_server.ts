import {
  type Address,
  type AddressInit,
  fromDenoAddr,
  type NetAddress,
  type NetAddressInit,
  type UnixAddress,
} from "../_internal/base/address.ts";
import { allocate, scratch, toBytes } from "../_internal/base/bytes.ts";
import { flag, OptionTable } from "../_internal/base/options.ts";
import { report } from "../_internal/base/errors.ts";
import { DONE } from "../_internal/base/turn.ts";
import { SOCKET_SERVER_OPTIONS } from "../_internal/socket/options.ts";
import { DatagramSocket } from "../_internal/socket/datagram_socket.ts";
import { bindAndActivate, bound } from "./_bind_and_activate.ts";
import { replyPromise } from "./_reply_promise.ts";
import { asHandlerClass, type HandlerClass } from "./_run_handler.ts";
import {
  BaseServer,
  type SocketServerOptions,
  workloadOf,
} from "./base_server.ts";
import { DatagramRequestHandler } from "./handlers.ts";

/**
 * One datagram and the way to answer it: a handler's `request` on a datagram
 * server.
 */
export interface Datagram {
  /** The whole datagram. */
  readonly data: Uint8Array<ArrayBuffer>;
  /**
   * Sends one datagram back to the sender.
   *
   * @example
   * ```ts
   * import { UDPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new UDPServer(
   *   { port: 0 },
   *   ({ request }) => request.reply(`${request.data.length} bytes`),
   * );
   * server.serveForever();
   *
   * const client = Deno.listenDatagram({
   *   hostname: "127.0.0.1",
   *   port: 0,
   *   transport: "udp",
   * });
   * await client.send(new TextEncoder().encode("ping"), {
   *   ...server.serverAddress,
   *   transport: "udp",
   * });
   * const [reply] = await client.receive();
   * client.close();
   * assert.equal(new TextDecoder().decode(reply), "4 bytes");
   * ```
   */
  reply(data: Uint8Array | string): Promise<void>;
}

/** Options of a UDP server. */
export interface UDPServerOptions extends SocketServerOptions {
  /**
   * Moves many datagrams with each system call, which is much faster under
   * load. It needs Linux and `--allow-ffi`. A reply then resolves once it is
   * queued. Default: `false`.
   */
  batch?: boolean;
  /**
   * Puts small datagrams side by side in buffers of 16 KiB, which is faster
   * than a buffer for each. `data.buffer` then holds other datagrams too.
   * Default: `false`.
   */
  shareBuffers?: boolean;
}

const {
  signal,
  drainTimeout,
  maxConnections,
  allowReuseAddress,
  bindAndActivate: bindsAtOnce,
} = SOCKET_SERVER_OPTIONS.entries;

const DATAGRAM_OPTIONS = new OptionTable("the options of a datagram server", {
  signal,
  drainTimeout,
  maxConnections,
  allowReuseAddress,
  bindAndActivate: bindsAtOnce,
  batch: flag(),
  shareBuffers: flag(),
});

/**
 * The type of any server whose requests are datagrams: a {@linkcode UDPServer}
 * or a {@linkcode UnixDatagramServer}. Use it for a handler that suits both.
 *
 * @example
 * ```ts
 * import {
 *   DatagramRequestHandler,
 *   type DatagramServer,
 *   UDPServer,
 * } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * class Hello extends DatagramRequestHandler<DatagramServer> {
 *   override handle() {
 *     return this.wfile.write(this.server.addressFamily);
 *   }
 * }
 * await using server = new UDPServer({ port: 0 }, Hello);
 * server.serveForever();
 *
 * const client = Deno.listenDatagram({
 *   hostname: "127.0.0.1",
 *   port: 0,
 *   transport: "udp",
 * });
 * await client.send(new TextEncoder().encode("?"), {
 *   ...server.serverAddress,
 *   transport: "udp",
 * });
 * const [reply] = await client.receive();
 * client.close();
 * assert.equal(new TextDecoder().decode(reply), "inet");
 * ```
 */
export abstract class DatagramServer<Addr extends Address = Address>
  extends BaseServer<Datagram, Addr> {
  /** The kind of socket. */
  readonly socketType = "datagram";
  /**
   * Whether `serverBind` lets other UDP sockets share the address. Set it with
   * the option of this name. Default: `false`.
   */
  allowReuseAddress: boolean;

  readonly #batch: boolean | undefined;
  readonly #allocate: (size: number) => Uint8Array<ArrayBuffer>;
  #socket: DatagramSocket | undefined;

  /** Binds, unless `bindAndActivate` is `false`. Needs `--unstable-net`. */
  constructor(
    address: AddressInit,
    handlerClass:
      | HandlerClass<Datagram>
      | ((handler: DatagramRequestHandler<never>) => unknown),
    options: UDPServerOptions = {},
  ) {
    if (options.tls) throw new TypeError("A datagram server can't speak TLS");
    if (options.proxyProtocol) {
      throw new TypeError("A datagram server can't take proxyProtocol");
    }
    super(
      address,
      asHandlerClass(handlerClass, DatagramRequestHandler<UDPServer>),
      options,
    );
    this.allowReuseAddress = options.allowReuseAddress ?? false;
    this.#batch = options.batch;
    this.#allocate = options.shareBuffers ? scratch : allocate;
    bindAndActivate(this, options);
  }

  /** The socket, for sending to others than a request's sender. */
  get socket(): Deno.DatagramConn {
    return bound(this.#socket).socket;
  }

  /** Opens the socket, and updates `serverAddress`. */
  override serverBind(): void {
    const socket = new DatagramSocket(
      this.serverAddress,
      {
        reuseAddress: this.allowReuseAddress,
        batch: this.#batch,
        onFailure: (error) => report(() => this.handleError(error)),
      },
    );
    this.#socket = socket;
    this.serverAddress = socket.address as Addr;
    // Running handlers still have to reply through it.
    const workload = workloadOf(this);
    workload.afterDrain(() => workload.released = socket.close());
  }

  /** Receives a datagram. */
  override getRequest(): Promise<[Datagram, Addr]> {
    return bound(this.#socket).receive(this.#toRequest);
  }

  #reply(bytes: Uint8Array, sender: Deno.Addr): Promise<void> {
    const sending = this.#socket!.send(bytes, sender);
    if (sending === DONE) return DONE;
    return replyPromise(
      sending,
      sender,
      (error) =>
        report(() => this.handleError(error, fromDenoAddr(sender) as Addr)),
    );
  }

  readonly #toRequest = (
    bytes: Uint8Array,
    sender: Deno.Addr,
  ): [Datagram, Addr] => {
    const datagram: Datagram = {
      data: this.#allocate(bytes.length),
      reply: (data) => this.#reply(toBytes(data), sender),
    };
    datagram.data.set(bytes);
    return [datagram, fromDenoAddr(sender) as Addr];
  };
}

/**
 * Serves UDP datagrams one at a time. Needs `--unstable-net`.
 *
 * @example
 * ```ts
 * import { UDPServer } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * await using server = new UDPServer(
 *   { port: 0 },
 *   ({ wfile }) => wfile.write("pong"),
 * );
 * server.serveForever();
 *
 * const client = Deno.listenDatagram({
 *   hostname: "127.0.0.1",
 *   port: 0,
 *   transport: "udp",
 * });
 * await client.send(new TextEncoder().encode("ping"), {
 *   ...server.serverAddress,
 *   transport: "udp",
 * });
 * const [reply] = await client.receive();
 * client.close();
 * assert.equal(new TextDecoder().decode(reply), "pong");
 * ```
 */
export class UDPServer extends DatagramServer<NetAddress> {
  static {
    DATAGRAM_OPTIONS.attachTo(this);
  }

  /**
   * Binds `address`, and makes a handler for each datagram. A function in place
   * of the class is called with a `DatagramRequestHandler`.
   */
  constructor(
    address: NetAddressInit,
    handlerClass:
      | HandlerClass<Datagram>
      | ((handler: DatagramRequestHandler<UDPServer>) => unknown),
    options?: UDPServerOptions,
  ) {
    super(address, handlerClass, options);
  }
}

/**
 * Serves a Unix datagram socket, one datagram at a time. Only a bound sender
 * can be answered. It needs `--unstable-net`, `--allow-net`, and `--allow-read`
 * and `--allow-write` for both sockets' files.
 *
 * @example
 * ```ts
 * import { UnixDatagramServer } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * const transport = "unixpacket";
 * const path = `/tmp/${crypto.randomUUID()}.sock`;
 * await using server = new UnixDatagramServer(
 *   { path },
 *   ({ wfile }) => wfile.write("pong"),
 * );
 * server.serveForever();
 *
 * const client = Deno.listenDatagram({ transport, path: `${path}2` });
 * await client.send(new TextEncoder().encode("ping"), { transport, path });
 * const [reply] = await client.receive();
 * client.close();
 * await Deno.remove(`${path}2`);
 * assert.equal(new TextDecoder().decode(reply), "pong");
 * ```
 */
export class UnixDatagramServer extends DatagramServer<UnixAddress> {
  static {
    DATAGRAM_OPTIONS.attachTo(this);
  }

  /** Binds a path. A dead server's socket file there is replaced. */
  constructor(
    address: UnixAddress,
    handlerClass:
      | HandlerClass<Datagram>
      | ((handler: DatagramRequestHandler<UnixDatagramServer>) => unknown),
    options?: SocketServerOptions,
  ) {
    super(address, handlerClass, options);
  }
}
