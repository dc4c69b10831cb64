import { isClass } from "../_internal/base/is_class.ts";
import {
  type ListenAddressInit,
  withTlsOf,
} from "../_internal/socket/options.ts";
import { SENDFILE } from "../_internal/socket/sendfile.ts";
import {
  type HandlerClass,
  type SocketServerOptions,
  TCPServer,
} from "../socketserver/mod.ts";
import { HTTP_OPTIONS } from "./_exchange.ts";
import { type FetchFunction, fetchHandler } from "./fetch_handler.ts";

/** Options of an HTTP server. A timeout of 0 never expires. */
export interface HTTPServerOptions extends SocketServerOptions {
  /** Bytes in a request line; more gets 414. Default: 16 KiB. */
  maxRequestLine?: number;
  /** Bytes in a request's head; more gets 431. Default: 64 KiB. */
  maxHeadSize?: number;
  /** Fields in a request's head; more get 431. Default: 200. */
  maxFields?: number;
  /** Milliseconds to send a whole head; longer gets 408. Default: 30,000. */
  headTimeout?: number;
  /**
   * Milliseconds that a connection may idle between requests. Default: 75,000
   * on a `ThreadingHTTPServer`, and 5,000 elsewhere.
   */
  keepAliveTimeout?: number;
  /**
   * The login that every request must bring, or get 401 before `dispatch`.
   * Default: none is asked for.
   */
  auth?: { username: string; password: string };
  /** `"json"` logs one object a line, when each reply ends. Default: `"text"`. */
  logFormat?: "text" | "json";
  /** Logs no requests. Errors are still logged. Default: `false`. */
  quiet?: boolean;
  /**
   * Sends large files by the system's `sendfile`, which takes much less CPU. It
   * needs Linux and `--allow-ffi`, and can't be used under TLS. Default: `false`.
   */
  sendfile?: boolean;
}

/**
 * An HTTP server that serves one request at a time, for handlers that must not
 * overlap. It serves other clients between a connection's requests. Its
 * `handleRequest()` serves one whole connection, so that waits while the connection
 * is idle.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { HTTPServer } from "@batteries/net/http_server";
 *
 * await using server = new HTTPServer({ port: 0 }, () => new Response("Hello"));
 * server.serveForever();
 *
 * const response = await fetch(`http://127.0.0.1:${server.serverPort}/`);
 * assert.equal(await response.text(), "Hello");
 * ```
 */
export class HTTPServer extends TCPServer {
  static {
    HTTP_OPTIONS.attachTo(this);
  }

  /** Listens on `address`, and serves with a handler class or a fetch function. */
  constructor(
    address: ListenAddressInit,
    handlerClass: HandlerClass<Deno.Conn> | FetchFunction,
    options: HTTPServerOptions = {},
  ) {
    const isFetch = typeof handlerClass === "function" &&
      !isClass(handlerClass);
    const settings = HTTP_OPTIONS.read(options);
    if (settings.sendfile && withTlsOf(address, options).tls) {
      HTTP_OPTIONS.warn("sendfile has no effect under TLS");
    }
    super(
      address,
      isFetch ? fetchHandler(handlerClass) : handlerClass,
      Object.assign(settings, { [SENDFILE]: settings.sendfile }),
    );
  }

  /** The address that the server is bound to. */
  get serverName(): string {
    return this.serverAddress.hostname;
  }

  /** The port that the server is bound to. */
  get serverPort(): number {
    return this.serverAddress.port;
  }
}

/**
 * The usual HTTP server. It serves each connection as a concurrent task, and starts
 * no threads.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { ThreadingHTTPServer } from "@batteries/net/http_server";
 *
 * await using server = new ThreadingHTTPServer(
 *   { port: 0 },
 *   () => new Response("Hello"),
 * );
 * server.serveForever();
 *
 * const response = await fetch(`http://127.0.0.1:${server.serverPort}/`);
 * assert.equal(await response.text(), "Hello");
 * ```
 */
export class ThreadingHTTPServer extends HTTPServer {
  static {
    HTTP_OPTIONS.attachTo(this);
  }

  /** Listens on `address`, and serves with a handler class or a fetch function. */
  constructor(
    address: ListenAddressInit,
    handlerClass: HandlerClass<Deno.Conn> | FetchFunction,
    options: HTTPServerOptions = {},
  ) {
    const { keepAliveTimeout = 75_000 } = options;
    super(address, handlerClass, { ...options, keepAliveTimeout });
    this.maxConcurrentRequests = Infinity;
  }
}
