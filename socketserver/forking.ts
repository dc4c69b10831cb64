import type {
  Address,
  NetAddress,
  NetAddressInit,
} from "../_internal/base/address.ts";
import { Connection } from "../_internal/socket/connection.ts";
import { withDefaults } from "../_internal/socket/options.ts";
import { Child } from "./_child.ts";
import { type BaseServer, workloadOf } from "./base_server.ts";
import { type Datagram, UDPServer } from "./datagram_server.ts";
import type { ForkingOptions } from "./forking_options.ts";
import { BaseRequestHandler } from "./handlers.ts";
import { TCPServer } from "./stream_server.ts";
import type { ServerClass } from "./threading.ts";

/** The forking strategy, for the mix-in and for the ready classes. */
class Forker {
  readonly #server: BaseServer;
  readonly #spawn: () => Child;
  /** Deno takes some 50 ms to start, so one child is always started ahead. */
  #spare: Child | undefined;

  constructor(server: BaseServer, module: URL, options: ForkingOptions = {}) {
    const workload = workloadOf(server);
    this.#server = server;
    this.#spawn = () => new Child(module, options, workload);
    try {
      if (!(module instanceof URL)) {
        throw new TypeError(
          "A forking server takes the URL of a module whose default export " +
            "is the handler class",
        );
      }
      const { maxChildren } = withDefaults({ maxChildren: 40 }, options);
      server.maxConcurrentRequests = maxChildren;
    } catch (error) {
      workload.drain(0);
      throw error;
    }
  }

  prepare(): void {
    try {
      this.#spare ??= this.#spawn();
    } catch {
      // `serve` tries again, and then has a client to report it for.
    }
  }

  serve(request: Deno.Conn | Datagram, clientAddress: Address): Promise<void> {
    const child = this.#spare?.isGone === false ? this.#spare : this.#spawn();
    this.#spare = undefined;
    return child.serve(
      "reply" in request ? request : Connection.of(request),
      clientAddress,
      this.#server,
    );
  }
}

/**
 * Makes a server class serve each request in a process of its own. In place of
 * a handler class, the new class takes the URL of a module whose default export
 * is one.
 *
 * @example
 * ```ts
 * import { ForkingMixIn, HTTPServer } from "@batteries/net";
 *
 * class ForkingHTTPServer extends ForkingMixIn(HTTPServer) {}
 * const handler = new URL("./handler.ts", import.meta.url);
 * await new ForkingHTTPServer({ port: 8000 }, handler).serveForever();
 * ```
 */
export function ForkingMixIn<Base extends ServerClass>(base: Base): new (
  address: ConstructorParameters<Base>[0],
  module: URL,
  options?: ForkingOptions & ConstructorParameters<Base>[2],
) => InstanceType<Base> {
  const parent: ServerClass = base;
  class Forking extends parent {
    readonly #forker: Forker;

    constructor(address: unknown, module: URL, options?: ForkingOptions) {
      super(address, BaseRequestHandler, options);
      this.#forker = new Forker(this, module, options);
    }

    override getRequest(): Promise<[unknown, Address]> {
      this.#forker.prepare();
      return super.getRequest();
    }

    override finishRequest(request: Deno.Conn | Datagram, client: Address) {
      return this.#forker.serve(request, client);
    }
  }
  return Forking as ServerClass as new (
    ...args: unknown[]
  ) => InstanceType<Base>;
}

/**
 * Serves each TCP connection in a process of its own.
 *
 * @example
 * ```ts
 * import { ForkingTCPServer } from "@batteries/net/socketserver";
 *
 * const handler = new URL("./handler.ts", import.meta.url);
 * await new ForkingTCPServer({ port: 9999 }, handler).serveForever();
 * ```
 */
export class ForkingTCPServer extends TCPServer {
  readonly #forker: Forker;

  /** Listens on `address`. The default export of `module` is the handler. */
  constructor(address: NetAddressInit, module: URL, options?: ForkingOptions) {
    super(address, BaseRequestHandler<TCPServer>, options);
    this.#forker = new Forker(this, module, options);
  }

  /** Starts a child ahead, and accepts a connection. */
  override getRequest(): Promise<[Deno.Conn, NetAddress]> {
    this.#forker.prepare();
    return super.getRequest();
  }

  /** Runs the handler in a child, and resolves when that has exited. */
  override finishRequest(
    request: Deno.Conn,
    clientAddress: NetAddress,
  ): Promise<void> {
    return this.#forker.serve(request, clientAddress);
  }
}

/** Serves each UDP datagram in a process of its own. */
export class ForkingUDPServer extends UDPServer {
  readonly #forker: Forker;

  /** Binds `address`. The default export of `module` is the handler. */
  constructor(address: NetAddressInit, module: URL, options?: ForkingOptions) {
    super(address, BaseRequestHandler<UDPServer>, options);
    this.#forker = new Forker(this, module, options);
  }

  /** Starts a child ahead, and receives a datagram. */
  override getRequest(): Promise<[Datagram, NetAddress]> {
    this.#forker.prepare();
    return super.getRequest();
  }

  /** Runs the handler in a child, and resolves when that has exited. */
  override finishRequest(
    request: Datagram,
    clientAddress: NetAddress,
  ): Promise<void> {
    return this.#forker.serve(request, clientAddress);
  }
}
