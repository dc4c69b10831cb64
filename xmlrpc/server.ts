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
  type MethodDoc,
  SimpleXMLRPCDispatcher,
} from "./dispatcher.ts";
import { SimpleXMLRPCRequestHandler } from "./request_handler.ts";

/** Options of a `SimpleXMLRPCServer`. */
export interface XMLRPCServerOptions
  extends DispatcherOptions, HTTPServerOptions {
  /** A subclass of `SimpleXMLRPCRequestHandler`. */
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
 * import { SimpleXMLRPCServer } from "@batteries/net/xmlrpc";
 *
 * const server = new SimpleXMLRPCServer({ port: 8000 });
 * server.registerFunction((a: number, b: number) => a + b, "add");
 * await server.serveForever();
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

  /** See {@link SimpleXMLRPCDispatcher.registerFunction}. */
  registerFunction(
    fn: (...params: never[]) => unknown,
    name?: string,
    doc?: MethodDoc,
  ): void {
    this.dispatcher.registerFunction(fn, name, doc);
  }

  /** See {@link SimpleXMLRPCDispatcher.registerInstance}. */
  registerInstance(instance: object, options?: InstanceOptions): void {
    this.dispatcher.registerInstance(instance, options);
  }

  /** See {@link SimpleXMLRPCDispatcher.registerIntrospectionFunctions}. */
  registerIntrospectionFunctions(): void {
    this.dispatcher.registerIntrospectionFunctions();
  }

  /** See {@link SimpleXMLRPCDispatcher.registerMulticallFunctions}. */
  registerMulticallFunctions(): void {
    this.dispatcher.registerMulticallFunctions();
  }
}
