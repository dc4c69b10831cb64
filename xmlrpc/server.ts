import {
  callback,
  flag,
  listOf,
  OptionTable,
} from "../_internal/base/options.ts";
import type { ListenAddressInit } from "../_internal/socket/options.ts";
import {
  type HTTPServerOptions,
  ThreadingHTTPServer,
} from "../http_server/core.ts";
import {
  DISPATCHER_OPTIONS,
  type DispatcherOptions,
  type InstanceOptions,
  SimpleXMLRPCDispatcher,
} from "./dispatcher.ts";
import type { MethodDoc } from "./methods.ts";
import { SimpleXMLRPCRequestHandler } from "./request_handler.ts";

/** Options of a `SimpleXMLRPCServer`. */
export interface XMLRPCServerOptions
  extends DispatcherOptions, HTTPServerOptions {
  /**
   * The class that answers each request. Default: `SimpleXMLRPCRequestHandler`, or
   * `DocXMLRPCRequestHandler` for a `DocXMLRPCServer`.
   */
  requestHandler?: new (
    request: Deno.Conn,
    clientAddress: never,
    server: never,
  ) => SimpleXMLRPCRequestHandler;
  /** The paths that take calls; if none, all do. Default: `/` and `/RPC2`. */
  rpcPaths?: readonly string[];
  /** Logs each request to standard error. Default: `true`. */
  logRequests?: boolean;
}

const RPC_OPTIONS = new OptionTable("the options of a SimpleXMLRPCServer", {
  ...DISPATCHER_OPTIONS.entries,
  requestHandler: callback(),
  rpcPaths: listOf(),
  logRequests: flag(true),
});

/**
 * Serves functions over XML-RPC, concurrently and with keep-alive.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { ServerProxy, SimpleXMLRPCServer } from "@batteries/net/xmlrpc";
 *
 * await using server = new SimpleXMLRPCServer({ port: 0 });
 * server.registerFunction(Math.pow);
 * server.serveForever();
 * using proxy = new ServerProxy(`http://127.0.0.1:${server.serverPort}`);
 * assert.equal(await proxy.call("pow", 2, 3), 8);
 * ```
 */
export class SimpleXMLRPCServer extends ThreadingHTTPServer {
  /** Holds the functions. Its `fetch` serves them on another server too. */
  readonly dispatcher: SimpleXMLRPCDispatcher;
  /** The paths that take calls. */
  rpcPaths: readonly string[];
  /** Whether requests are logged. */
  logRequests: boolean;

  static {
    RPC_OPTIONS.addTo(this);
  }

  /** Listens on `address`. */
  constructor(address: ListenAddressInit, options: XMLRPCServerOptions = {}) {
    const dispatcher = new SimpleXMLRPCDispatcher(
      DISPATCHER_OPTIONS.pick(RPC_OPTIONS.read(options)),
    );
    super(
      address,
      options.requestHandler ?? SimpleXMLRPCRequestHandler,
      // The JSON log doesn't pass through `logMessage`, which `logRequests` mutes.
      options.logFormat === "json" && options.logRequests === false
        ? { ...options, quiet: true }
        : options,
    );
    this.dispatcher = dispatcher;
    this.rpcPaths = options.rpcPaths ?? ["/", "/RPC2"];
    this.logRequests = options.logRequests ?? true;
    dispatcher.handleError = (error, peer) => this.handleError(error, peer);
  }

  /**
   * Serves a function, which may be async, under `name` or else its own.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { ServerProxy, SimpleXMLRPCServer } from "@batteries/net/xmlrpc";
   *
   * await using server = new SimpleXMLRPCServer({ port: 0 });
   * server.registerFunction((a: number, b: number) => a + b, "math.add");
   * server.serveForever();
   * using proxy = new ServerProxy(`http://127.0.0.1:${server.serverPort}`);
   * assert.equal(await proxy.methods.math.add(2, 3), 5);
   * ```
   */
  registerFunction(
    fn: (...params: never[]) => unknown,
    name?: string,
    doc?: MethodDoc,
  ): void {
    this.dispatcher.registerFunction(fn, name, doc);
  }

  /**
   * Serves an object's methods, TypeScript's `private` ones included. See
   * {@link SimpleXMLRPCDispatcher.registerInstance} for which.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { ServerProxy, SimpleXMLRPCServer } from "@batteries/net/xmlrpc";
   *
   * await using server = new SimpleXMLRPCServer({ port: 0 });
   * server.registerInstance({ greet: (name: string) => `Hello, ${name}` });
   * server.serveForever();
   * using proxy = new ServerProxy(`http://127.0.0.1:${server.serverPort}`);
   * assert.equal(await proxy.call("greet", "Ada"), "Hello, Ada");
   * ```
   */
  registerInstance(instance: object, options?: InstanceOptions): void {
    this.dispatcher.registerInstance(instance, options);
  }

  /**
   * Serves `system.listMethods`, `system.methodHelp`, `system.methodSignature` and
   * `system.getCapabilities`.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { ServerProxy, SimpleXMLRPCServer } from "@batteries/net/xmlrpc";
   *
   * await using server = new SimpleXMLRPCServer({ port: 0 });
   * server.registerFunction(Math.abs, "abs", { help: "Drops the sign." });
   * server.registerIntrospectionFunctions();
   * server.serveForever();
   * using proxy = new ServerProxy(`http://127.0.0.1:${server.serverPort}`);
   * assert.equal(await proxy.call("system.methodHelp", "abs"), "Drops the sign.");
   * ```
   */
  registerIntrospectionFunctions(): void {
    this.dispatcher.registerIntrospectionFunctions();
  }

  /**
   * Serves `system.multicall`, which runs several calls in one request.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { ServerProxy, SimpleXMLRPCServer } from "@batteries/net/xmlrpc";
   *
   * await using server = new SimpleXMLRPCServer({ port: 0 });
   * server.registerFunction(Math.abs);
   * server.registerMulticallFunctions();
   * server.serveForever();
   * using proxy = new ServerProxy(`http://127.0.0.1:${server.serverPort}`);
   * const [first] = await proxy.multicall((api) => [api.abs(-1), api.abs(-2)]);
   * assert.deepEqual(first, { status: "fulfilled", value: 1 });
   * ```
   */
  registerMulticallFunctions(): void {
    this.dispatcher.registerMulticallFunctions();
  }
}
