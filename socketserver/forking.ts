import type {
  Address,
  NetAddress,
  NetAddressInit,
} from "../_internal/base/address.ts";
import { report } from "../_internal/base/errors.ts";
import { requireUnix } from "../_internal/base/platform.ts";
import { Connection } from "../_internal/socket/connection.ts";
import type { ListenAddressInit } from "../_internal/socket/options.ts";
import { Child } from "./_child.ts";
import { isChildFor } from "./_child_main.ts";
import {
  allowConcurrency,
  type BaseServer,
  workloadOf,
} from "./base_server.ts";
import {
  type Datagram,
  UDPServer,
  type UDPServerOptions,
} from "./datagram_server.ts";
import { FORKING_OPTIONS } from "./_child_flags.ts";
import type { ForkingOptions } from "./forking_options.ts";
import { BaseRequestHandler } from "./handlers.ts";
import { TCPServer } from "./stream_server.ts";
import type { ServerClass } from "./threading.ts";

/** Throws, before anything is bound, unless this process can fork as asked. */
function checkForking(module: URL): void {
  requireUnix("A forking server");
  if (Deno.build.standalone) {
    throw new Deno.errors.NotSupported(
      "A forking server can't run in a compiled program, which has no deno to " +
        "start its children with",
    );
  }
  if (!(module instanceof URL)) {
    throw new TypeError(
      "A forking server takes the URL of a module whose default export " +
        "is the handler class",
    );
  }
  if (isChildFor(module)) {
    throw new Error(
      "The handler's module starts a forking server, so each child would start " +
        "another. Put that code under `if (import.meta.main) { ... }`",
    );
  }
}

/** Starts a server's children, for the mix-in and for the ready classes. */
class ChildSpawner {
  readonly #server: BaseServer;
  readonly #module: URL;
  readonly #options: ForkingOptions;
  /** Deno takes some 50 ms to start, so one child is always started ahead. */
  #spare: Child | undefined;
  /** Why the last child could not load the handler. Each reason is reported once. */
  #loadFailure: string | undefined;

  constructor(server: BaseServer, module: URL, options: ForkingOptions = {}) {
    this.#server = server;
    this.#module = module;
    this.#options = options;
    server.maxConcurrentRequests = allowConcurrency(
      server,
      FORKING_OPTIONS.read(options).maxChildren,
    );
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

  #spawn(): Child {
    const child = new Child(
      this.#module,
      this.#options,
      workloadOf(this.#server),
    );
    child.loaded.then((reason) => {
      const isNews = reason !== undefined && reason !== this.#loadFailure;
      this.#loadFailure = reason;
      if (!isNews) return;
      const error = new Error(
        `Cannot load the handler ${this.#module}: ${reason}`,
      );
      // The stack would point here, where nothing is wrong.
      error.stack = String(error);
      report(() => this.#server.handleError(error));
    });
    return child;
  }
}

/**
 * Makes a server class serve each request in a process of its own. In place of
 * a handler class, the new class takes the URL of a module whose default export
 * is one. It needs what {@linkcode ForkingTCPServer} does.
 *
 * @example
 * ```ts
 * import { ForkingMixIn, UnixStreamServer } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * class Server extends ForkingMixIn(UnixStreamServer) {}
 *
 * // Usually a file: new URL("./handler.ts", import.meta.url)
 * const handler = new URL(`data:text/javascript,
 *   import { StreamRequestHandler } from "@batteries/net/socketserver";
 *   export default class extends StreamRequestHandler {
 *     handle() { return this.wfile.write(String(Deno.ppid)); }
 *   }`);
 * const path = `/tmp/${crypto.randomUUID()}.sock`;
 * await using server = new Server({ path }, handler);
 * server.serveForever();
 *
 * const client = await Deno.connect({ transport: "unix", path });
 * assert.equal(await new Response(client.readable).text(), `${Deno.pid}`);
 * ```
 */
export function ForkingMixIn<Base extends ServerClass>(base: Base): new (
  address: ConstructorParameters<Base>[0],
  module: URL,
  options?: ForkingOptions & ConstructorParameters<Base>[2],
) => InstanceType<Base> {
  const parent: ServerClass = base;
  class Forking extends parent {
    readonly #spawner: ChildSpawner;

    static {
      FORKING_OPTIONS.addTo(this);
    }

    constructor(address: unknown, module: URL, options?: ForkingOptions) {
      checkForking(module);
      super(address, BaseRequestHandler, options);
      this.#spawner = new ChildSpawner(this, module, options);
    }

    override getRequest(): Promise<[unknown, Address]> {
      this.#spawner.prepare();
      return super.getRequest();
    }

    override finishRequest(request: Deno.Conn | Datagram, client: Address) {
      return this.#spawner.serve(request, client);
    }
  }
  return Forking as ServerClass as new (
    ...args: unknown[]
  ) => InstanceType<Base>;
}

/**
 * Serves each TCP connection in a process of its own, so a handler that crashes
 * or computes for long harms no other. It takes the URL of a module whose
 * default export is the handler class.
 *
 * It needs a Unix system, `--allow-net` without a list of hosts,
 * `--allow-run`, and read and write
 * access to the temporary folder.
 *
 * @example
 * ```ts
 * import { ForkingTCPServer } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * // Usually a file: new URL("./handler.ts", import.meta.url)
 * const handler = new URL(`data:text/javascript,
 *   import { StreamRequestHandler } from "@batteries/net/socketserver";
 *   export default class extends StreamRequestHandler {
 *     handle() { return this.wfile.write(String(Deno.ppid)); }
 *   }`);
 * await using server = new ForkingTCPServer({ port: 0 }, handler);
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * assert.equal(await new Response(client.readable).text(), `${Deno.pid}`);
 * ```
 */
export class ForkingTCPServer extends TCPServer {
  readonly #spawner: ChildSpawner;

  static {
    FORKING_OPTIONS.addTo(this);
  }

  /** Listens on `address`. The default export of `module` is the handler. */
  constructor(
    address: ListenAddressInit,
    module: URL,
    options?: ForkingOptions,
  ) {
    checkForking(module);
    super(address, BaseRequestHandler<TCPServer>, options);
    this.#spawner = new ChildSpawner(this, module, options);
  }

  /** Starts a child ahead, and accepts a connection. */
  override getRequest(): Promise<[Deno.Conn, NetAddress]> {
    this.#spawner.prepare();
    return super.getRequest();
  }

  /** Runs the handler in a child, and resolves when that has exited. */
  override finishRequest(
    request: Deno.Conn,
    clientAddress: NetAddress,
  ): Promise<void> {
    return this.#spawner.serve(request, clientAddress);
  }
}

/**
 * Serves each UDP datagram in a process of its own. It needs what
 * {@linkcode ForkingTCPServer} does, and `--unstable-net`.
 *
 * @example
 * ```ts
 * import { ForkingUDPServer } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * // Usually a file: new URL("./handler.ts", import.meta.url)
 * const handler = new URL(`data:text/javascript,
 *   import { DatagramRequestHandler } from "@batteries/net/socketserver";
 *   export default class extends DatagramRequestHandler {
 *     handle() { return this.wfile.write(String(Deno.ppid)); }
 *   }`);
 * await using server = new ForkingUDPServer({ port: 0 }, handler);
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
 * assert.equal(new TextDecoder().decode(reply), `${Deno.pid}`);
 * ```
 */
export class ForkingUDPServer extends UDPServer {
  readonly #spawner: ChildSpawner;

  static {
    FORKING_OPTIONS.addTo(this);
  }

  /** Binds `address`. The default export of `module` is the handler. */
  constructor(
    address: NetAddressInit,
    module: URL,
    options?: ForkingOptions & UDPServerOptions,
  ) {
    checkForking(module);
    super(address, BaseRequestHandler<UDPServer>, options);
    this.#spawner = new ChildSpawner(this, module, options);
  }

  /** Starts a child ahead, and receives a datagram. */
  override getRequest(): Promise<[Datagram, NetAddress]> {
    this.#spawner.prepare();
    return super.getRequest();
  }

  /** Runs the handler in a child, and resolves when that has exited. */
  override finishRequest(
    request: Datagram,
    clientAddress: NetAddress,
  ): Promise<void> {
    return this.#spawner.serve(request, clientAddress);
  }
}
