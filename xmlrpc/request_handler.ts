import { Buffer } from "node:buffer";
import type { NetAddress } from "../_internal/base/address.ts";
import { LimitError } from "../_internal/base/errors.ts";
import {
  BaseHTTPRequestHandler,
  type LazyHeaders,
} from "../http_server/core.ts";
import { type Answer, answerPost } from "./_post.ts";
import type { Caller } from "./caller.ts";
import { serviceOf } from "./dispatcher.ts";
import type { SimpleXMLRPCServer } from "./server.ts";

/** Few functions ask for the headers, which are costly to build. */
class LazyCaller implements Caller {
  readonly clientAddress: NetAddress;
  readonly #headers: LazyHeaders;

  constructor(clientAddress: NetAddress, headers: LazyHeaders) {
    this.clientAddress = clientAddress;
    this.#headers = headers;
  }

  get headers(): Headers {
    return this.#headers.toHeaders();
  }
}

function unlessTooLarge(error: unknown): undefined {
  if (!(error instanceof LimitError)) throw error;
}

/**
 * Answers the requests of a `SimpleXMLRPCServer`. Extend it to choose paths, or to
 * check a request before its call runs.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import {
 *   ServerProxy,
 *   SimpleXMLRPCRequestHandler,
 *   SimpleXMLRPCServer,
 * } from "@batteries/net/xmlrpc";
 *
 * class Handler extends SimpleXMLRPCRequestHandler {
 *   override rpcPaths = ["/api"];
 * }
 * await using server = new SimpleXMLRPCServer({ port: 0 }, { requestHandler: Handler });
 * server.registerFunction(Math.pow);
 * server.serveForever();
 * using proxy = new ServerProxy(`http://127.0.0.1:${server.serverPort}/api`);
 * assert.equal(await proxy.call("pow", 2, 3), 8);
 * ```
 */
export class SimpleXMLRPCRequestHandler<
  Server extends SimpleXMLRPCServer = SimpleXMLRPCServer,
> extends BaseHTTPRequestHandler<Server> {
  /** Connections are kept alive. */
  override protocolVersion: string = "HTTP/1.1";
  /** The paths that take calls; if none, all do. By default the server's. */
  rpcPaths: readonly string[] = this.server.rpcPaths;

  /**
   * Whether the request's path is one of `rpcPaths`.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   ServerProxy,
   *   SimpleXMLRPCRequestHandler,
   *   SimpleXMLRPCServer,
   * } from "@batteries/net/xmlrpc";
   *
   * class Handler extends SimpleXMLRPCRequestHandler {
   *   override isRpcPathValid() {
   *     return this.path.startsWith("/v1/");
   *   }
   * }
   * await using server = new SimpleXMLRPCServer({ port: 0 }, { requestHandler: Handler });
   * server.registerFunction(Math.pow);
   * server.serveForever();
   * using proxy = new ServerProxy(`http://127.0.0.1:${server.serverPort}/v2/a`);
   * await assert.rejects(proxy.call("pow", 2, 3), { status: 404 });
   * ```
   */
  isRpcPathValid(): boolean {
    const { rpcPaths, path } = this;
    return rpcPaths.length === 0 || rpcPaths.includes(path) ||
      rpcPaths.includes(path.split("?", 1)[0]);
  }

  /**
   * Answers a call.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   ServerProxy,
   *   SimpleXMLRPCRequestHandler,
   *   SimpleXMLRPCServer,
   * } from "@batteries/net/xmlrpc";
   *
   * class Handler extends SimpleXMLRPCRequestHandler {
   *   override async do_POST() {
   *     if (this.headers.get("x-key") === "open") await super.do_POST();
   *     else this.sendError(403);
   *   }
   * }
   * await using server = new SimpleXMLRPCServer({ port: 0 }, { requestHandler: Handler });
   * server.registerFunction(Math.pow);
   * server.serveForever();
   * using proxy = new ServerProxy(`http://127.0.0.1:${server.serverPort}`);
   * await assert.rejects(proxy.call("pow", 2, 3), { status: 403 });
   * ```
   */
  async do_POST(): Promise<void> {
    if (!this.isRpcPathValid()) return this.sendError(404);
    // A subclass may have a member of this name.
    const headers = super.lazyHeaders;
    const answer = await answerPost(serviceOf(this.server.dispatcher), {
      method: "POST",
      caller: new LazyCaller(this.clientAddress, headers),
      headers,
      read: (maxSize) => this.rfile.readAll(maxSize).catch(unlessTooLarge),
    });
    await this.#send(answer);
  }

  /** Logs, unless the server's `logRequests` is off. */
  override logMessage(format: string, ...args: unknown[]): void {
    if (this.server.logRequests) return super.logMessage(format, ...args);
  }

  #send({ status, headers, body }: Answer): Promise<void> {
    this.closeConnection ||= status === 413;
    this.sendResponse(status);
    for (const name in headers) this.sendHeader(name, headers[name]);
    this.sendHeader("Content-Length", Buffer.byteLength(body));
    this.endHeaders();
    return this.wfile.write(body);
  }
}
