import { formatAddress, fromDenoAddr } from "../_internal/base/address.ts";
import {
  printError,
  report as callErrorHook,
} from "../_internal/base/errors.ts";
import { CLOSE_CODES } from "../_internal/http/websocket_frames.ts";
import { acceptHandshake } from "../_internal/http/websocket_handshake.ts";
import {
  WEBSOCKET_OPTIONS,
  type WebSocketOptions,
  WebSocketSession,
} from "../_internal/http/websocket_session.ts";
import { Connection } from "../_internal/socket/connection.ts";
import type { StreamServer } from "../socketserver/mod.ts";
import { type BaseHTTPRequestHandler, exchangeOf } from "./base_handler.ts";
import { newUpgrade, type ServerWebSocket } from "./server_web_socket.ts";

/** What `upgradeWebSocket` needs of a handler, whatever its server's class. */
type Handler = Pick<
  BaseHTTPRequestHandler,
  | "request"
  | "command"
  | "path"
  | "requestVersion"
  | "protocolVersion"
  | "sendResponse"
  | "sendHeader"
  | "endHeaders"
>;

/** The key under which a fetch function's request has its handler. */
export const HANDLER: unique symbol = Symbol("handler");

/** The URL that a request asks for. */
export function urlOf(handler: Handler): string {
  const { path, request } = handler;
  const host = exchangeOf(handler).headers.get("host") ||
    formatAddress(fromDenoAddr(request.localAddr));
  return `http${Connection.of(request).secure ? "s" : ""}://${host}${
    path === "*" ? "/*" : path
  }`;
}

/** Checks the request, and has the exchange open the socket when its 101 is sent. */
function prepare(
  handler: Handler,
  options: WebSocketOptions,
): { socket: ServerWebSocket; fields: [string, string][] } {
  const exchange = exchangeOf(handler);
  const { fields, protocol } = acceptHandshake(
    {
      method: handler.command,
      version: handler.requestVersion,
      fields: exchange.headers,
    },
    options.protocols,
  );
  if (exchange.sequel) {
    throw new TypeError("The request has been upgraded already");
  }
  const { socket, run, release } = newUpgrade(
    urlOf(handler).replace("http", "ws"),
    protocol,
  );
  // A forked child's server has no `handleError`.
  const { server, clientAddress } = handler as BaseHTTPRequestHandler;
  const report = (error: unknown) =>
    callErrorHook(() =>
      (server.handleError ?? printError).call(server, error, clientAddress)
    );
  let session: WebSocketSession | undefined;
  let closed: Promise<void> | undefined;
  handler.protocolVersion = "HTTP/1.1";
  exchange.sequel = {
    start() {
      session = new WebSocketSession(Connection.of(handler.request), options);
      closed = run(session, report);
    },
    finish(hasFailed) {
      if (hasFailed) session?.close(CLOSE_CODES.internalError);
      release();
      return closed ?? run(undefined, report);
    },
  };
  return {
    socket,
    fields: [...Object.entries(fields), ...new Headers(options.headers)],
  };
}

/**
 * Answers a `do_GET`'s request with a WebSocket, which is open at once. The
 * connection lives until the socket closes, even after `do_GET` has returned. Any
 * other request rejects, and gets its 400 or 426 unless you catch that. A page of
 * any site may connect, so check the `Origin` field if the socket is private.
 *
 * @example
 * ```ts
 * import { BaseHTTPRequestHandler, ThreadingHTTPServer, upgradeWebSocket } from "@batteries/net/http_server";
 * import assert from "node:assert/strict";
 * import { once } from "node:events";
 *
 * class Echo extends BaseHTTPRequestHandler {
 *   async do_GET() {
 *     const socket = await upgradeWebSocket(this);
 *     socket.onmessage = ({ data }) => socket.send(data);
 *   }
 * }
 * await using server = new ThreadingHTTPServer({ port: 0 }, Echo);
 * server.serveForever();
 *
 * const client = new WebSocket(`ws://127.0.0.1:${server.serverPort}`);
 * client.onopen = () => client.send("Hello");
 * assert.equal((await once(client, "message"))[0].data, "Hello");
 * client.close();
 * await once(client, "close");
 * ```
 */
export function upgradeWebSocket<Server extends StreamServer>(
  handler: BaseHTTPRequestHandler<Server>,
  options?: WebSocketOptions,
): Promise<ServerWebSocket>;
/**
 * The same for a fetch function, in the manner of `Deno.upgradeWebSocket`. The
 * socket opens when the function has returned `response`.
 *
 * @example
 * ```ts
 * import { ThreadingHTTPServer, upgradeWebSocket } from "@batteries/net/http_server";
 * import assert from "node:assert/strict";
 * import { once } from "node:events";
 *
 * await using server = new ThreadingHTTPServer({ port: 0 }, (request) => {
 *   const { socket, response } = upgradeWebSocket(request, { protocols: ["echo"] });
 *   socket.onmessage = ({ data }) => socket.send(data);
 *   return response;
 * });
 * server.serveForever();
 *
 * const client = new WebSocket(`ws://127.0.0.1:${server.serverPort}`, "echo");
 * await once(client, "open");
 * assert.equal(client.protocol, "echo");
 * client.close();
 * await once(client, "close");
 * ```
 */
export function upgradeWebSocket(
  request: Request,
  options?: WebSocketOptions,
): { socket: ServerWebSocket; response: Response };
export function upgradeWebSocket(
  from: Handler | Request,
  options: WebSocketOptions = {},
): Promise<ServerWebSocket> | { socket: ServerWebSocket; response: Response } {
  WEBSOCKET_OPTIONS.take(options);
  if (!(from instanceof Request)) {
    return Promise.try(() => {
      const { socket, fields } = prepare(from, options);
      from.sendResponse(101);
      for (const [name, value] of fields) from.sendHeader(name, value);
      from.endHeaders();
      return socket;
    });
  }
  const handler: Handler | undefined = Reflect.get(from, HANDLER);
  if (!handler) {
    throw new TypeError(
      "Cannot upgrade this request: pass the very one that an HTTPServer gave. " +
        "Under Deno.serve, use Deno.upgradeWebSocket",
    );
  }
  const { socket, fields: headers } = prepare(handler, options);
  return { socket, response: new Response(null, { status: 101, headers }) };
}
