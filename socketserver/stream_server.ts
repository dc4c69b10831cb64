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

/** What `TCPServer` and `UnixStreamServer` share. A request is a connection. */
export abstract class StreamServer<Addr extends Address = Address>
  extends BaseServer<Deno.Conn, Addr> {
  /** The kind of socket. */
  readonly socketType = "stream";
  /** The backlog that `serverBind` asks for. */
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
 * Serves TCP connections one at a time.
 *
 * @example
 * ```ts
 * import { StreamRequestHandler, TCPServer } from "@batteries/net/socketserver";
 *
 * class Daytime extends StreamRequestHandler {
 *   override async handle() {
 *     await this.wfile.write(`${new Date().toUTCString()}\r\n`);
 *   }
 * }
 * await new TCPServer({ port: 1313 }, Daytime).serveForever();
 * ```
 */
export class TCPServer extends StreamServer<NetAddress> {
  static {
    SOCKET_SERVER_OPTIONS.attachTo(this);
  }

  /** Listens on `address`, and makes a handler for each connection. A function
   * in place of the class is called with a `StreamRequestHandler`. */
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

/** Serves a Unix stream socket, one connection at a time. */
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
