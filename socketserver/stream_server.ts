import type {
  Address,
  AddressInit,
  NetAddress,
  UnixAddress,
} from "../_internal/base/address.ts";
import { report } from "../_internal/base/errors.ts";
import { Connection } from "../_internal/socket/connection.ts";
import { Listener } from "../_internal/socket/listener.ts";
import {
  type ListenAddressInit,
  SOCKET_SERVER_OPTIONS,
  type TlsOptions,
  withTlsOf,
} from "../_internal/socket/options.ts";
import { ignore } from "../_internal/base/turn.ts";
import { bindAndActivate, bound } from "./_bind_and_activate.ts";
import { asHandlerClass, type HandlerClass } from "./_run_handler.ts";
import {
  BaseServer,
  type SocketServerOptions,
  workloadOf,
} from "./base_server.ts";
import { StreamRequestHandler } from "./handlers.ts";

/**
 * The type of any server whose requests are connections: a
 * {@linkcode TCPServer} or a {@linkcode UnixStreamServer}. Use it for a handler
 * that suits both.
 *
 * @example
 * ```ts
 * import {
 *   StreamRequestHandler,
 *   type StreamServer,
 *   TCPServer,
 * } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * class Hello extends StreamRequestHandler<StreamServer> {
 *   override handle() {
 *     return this.wfile.write(this.server.addressFamily);
 *   }
 * }
 * await using server = new TCPServer({ port: 0 }, Hello);
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * assert.equal(await new Response(client.readable).text(), "inet");
 * ```
 */
export abstract class StreamServer<Addr extends Address = Address>
  extends BaseServer<Deno.Conn, Addr> {
  /** The kind of socket. */
  readonly socketType = "stream";
  /**
   * How many clients the system holds until they are accepted. It is read by
   * `serverBind`, so set it with the option of this name. Default: 511.
   */
  requestQueueSize: number;

  readonly #options: SocketServerOptions;
  #listener: Listener | undefined;

  /** Binds and listens, unless `bindAndActivate` is `false`. */
  constructor(
    address: AddressInit,
    handlerClass:
      | HandlerClass<Deno.Conn>
      | ((handler: StreamRequestHandler<never>) => unknown),
    options: SocketServerOptions = {},
  ) {
    options = withTlsOf(address, options);
    super(address, asHandlerClass(handlerClass, StreamRequestHandler), options);
    this.#options = options;
    this.requestQueueSize = options.requestQueueSize ??
      SOCKET_SERVER_OPTIONS.defaults.requestQueueSize;
    bindAndActivate(this, options);
  }

  /** The listening socket. */
  get socket(): Deno.Listener {
    return bound(this.#listener).socket;
  }

  /** Opens the listening socket, and updates `serverAddress`. */
  override serverBind(): void {
    const workload = workloadOf(this);
    const options = {
      ...this.#options,
      requestQueueSize: this.requestQueueSize,
    };
    const listener = new Listener(this.serverAddress, options, {
      workload,
      report: (error, peer) =>
        report(() => this.handleError(error, peer as Addr)),
    });
    this.#listener = listener;
    this.serverAddress = listener.address as Addr;
    workload.add({
      stop() {
        workload.released = listener.close();
        workload.delete(this);
      },
      abort: ignore,
    });
  }

  /**
   * Gives a server that speaks TLS a new certificate. Open connections stay. If
   * the certificate is no good, this throws and the old one stays in use.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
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
   * await using server = new TCPServer(
   *   { port: 0 },
   *   ({ wfile }) => wfile.write("hello"),
   *   { tls: await issue() },
   * );
   * server.serveForever();
   *
   * const renewed = await issue();
   * server.replaceCertificate(renewed);
   * const client = await Deno.connectTls({
   *   ...server.serverAddress,
   *   caCerts: [renewed.cert],
   * });
   * assert.equal(await new Response(client.readable).text(), "hello");
   * ```
   */
  replaceCertificate(tls: TlsOptions): void {
    bound(this.#listener).replaceCertificate(tls);
  }

  /** Accepts a connection. Under TLS, its handshake is done. */
  override async getRequest(): Promise<[Deno.Conn, Addr]> {
    const connection = await bound(this.#listener).accept();
    if (connection) return [connection, connection.peer as Addr];
    await this.shutdown();
    throw new Deno.errors.BadResource("The server is closed");
  }

  /** Closes the connection once what was written has been sent. */
  override shutdownRequest(request: Deno.Conn): void | Promise<void> {
    Connection.of(request).end();
  }
}

/**
 * Serves TCP connections one at a time, so each client waits for the one
 * before. {@linkcode ThreadingTCPServer} serves many at once.
 *
 * @example
 * ```ts
 * import { TCPServer } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * let visitors = 0;
 * await using server = new TCPServer(
 *   { port: 0 },
 *   ({ wfile }) => wfile.write(`You are visitor ${++visitors}`),
 * );
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * assert.equal(
 *   await new Response(client.readable).text(),
 *   "You are visitor 1",
 * );
 * ```
 */
export class TCPServer extends StreamServer<NetAddress> {
  static {
    SOCKET_SERVER_OPTIONS.attachTo(this);
  }

  /**
   * Listens on `address`, and makes a handler for each connection. A function
   * in place of the class is called with a `StreamRequestHandler`.
   */
  constructor(
    address: ListenAddressInit,
    handlerClass:
      | HandlerClass<Deno.Conn>
      | ((handler: StreamRequestHandler<TCPServer>) => unknown),
    options?: SocketServerOptions,
  ) {
    super(address, handlerClass, options);
  }
}

/**
 * Serves a Unix stream socket, one connection at a time. It needs
 * `--allow-net`, and `--allow-read` and `--allow-write` for the socket's file.
 *
 * @example
 * ```ts
 * import { UnixStreamServer } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * const path = `/tmp/${crypto.randomUUID()}.sock`;
 * await using server = new UnixStreamServer(
 *   { path },
 *   ({ wfile }) => wfile.write("hello"),
 * );
 * server.serveForever();
 *
 * const client = await Deno.connect({ transport: "unix", path });
 * assert.equal(await new Response(client.readable).text(), "hello");
 * ```
 */
export class UnixStreamServer extends StreamServer<UnixAddress> {
  static {
    SOCKET_SERVER_OPTIONS.attachTo(this);
  }

  /** Listens at a path. A dead server's socket file there is replaced. */
  constructor(
    address: UnixAddress,
    handlerClass:
      | HandlerClass<Deno.Conn>
      | ((handler: StreamRequestHandler<UnixStreamServer>) => unknown),
    options?: SocketServerOptions,
  ) {
    super(address, handlerClass, options);
  }
}
