import { defer, DONE, ignore } from "../_internal/base/turn.ts";
import { HttpError } from "../_internal/http/head.ts";
import { Connection } from "../_internal/socket/connection.ts";
import type { TlsInfo } from "../socketserver/mod.ts";
import { watchClient } from "./_client_watch.ts";
import { sendResponse } from "./_send_response.ts";
import { BaseHTTPRequestHandler, exchangeOf } from "./base_handler.ts";
import type { HTTPServer } from "./server.ts";
import { HANDLER, urlOf } from "./upgrade_web_socket.ts";

/** A function such as `Deno.serve` takes. See {@linkcode fetchHandler}. */
export type FetchFunction = (
  request: Request,
  info: {
    remoteAddr: Deno.NetAddr;
    completed: Promise<void>;
    /** What the TLS handshake has settled, if there was one. */
    tls?: TlsInfo;
  },
) => Response | Promise<Response>;

/** Methods that `new Request` refuses. */
const FORBIDDEN = /^(CONNECT|TRACE|TRACK)$/i;

function requestOf(
  handler: BaseHTTPRequestHandler,
  signal: AbortSignal,
): Request {
  const { command: method } = handler;
  try {
    const request: Request & { [HANDLER]?: unknown } = new Request(
      urlOf(handler),
      {
        method,
        headers: exchangeOf(handler).headers.entries(),
        body: /^(GET|HEAD)$/i.test(method) ? null : handler.rfile.readable,
        signal,
      },
    );
    request[HANDLER] = handler;
    return request;
  } catch {
    throw new HttpError(400, "The host and the target make no valid URL");
  }
}

/** A fetch function's second argument. Few ask for `completed`, so it is lazy. */
class HandlerInfo {
  readonly remoteAddr: Deno.NetAddr;
  readonly #handler: BaseHTTPRequestHandler;
  readonly #responded: () => Promise<void>;
  #completed: Promise<void> | undefined;

  constructor(handler: BaseHTTPRequestHandler, responded: () => Promise<void>) {
    this.remoteAddr = { transport: "tcp", ...handler.clientAddress };
    this.#handler = handler;
    this.#responded = responded;
  }

  get tls(): TlsInfo | undefined {
    return Connection.of(this.#handler.request).tls;
  }

  get completed(): Promise<void> {
    const { wfile } = this.#handler;
    return this.#completed ??= DONE.then(this.#responded).catch(ignore)
      // By the end of that turn, the last chunk or the error page is queued.
      .then(() => new Promise<void>(defer))
      .then(() => wfile.flush()).catch(ignore);
  }
}

async function respond(
  handler: BaseHTTPRequestHandler,
  fetch: FetchFunction,
  info: HandlerInfo,
): Promise<void> {
  const exchange = exchangeOf(handler);
  const gone = new AbortController();
  const request = requestOf(handler, gone.signal);
  const connection = Connection.of(handler.request);
  const forget = watchClient(connection, () => gone.abort());
  try {
    const response = await fetch(request, info);
    const isUpgrade = response?.status === 101 && exchange.sequel;
    if (
      !(response instanceof Response) || response.status < 200 && !isUpgrade
    ) {
      throw new TypeError(
        "A fetch handler must give a Response with a status of 200 or more. For " +
          "a WebSocket, use this package's upgradeWebSocket in place of Deno's",
      );
    }
    await sendResponse(handler, response);
    const isUnderWay = exchange.body?.isDone === false &&
      (request.bodyUsed || request.body?.locked);
    if (isUnderWay) await exchange.deliverBody(() => request.body!.locked);
  } catch (error) {
    if (error !== gone.signal.reason || !gone.signal.aborted) throw error;
    exchange.reply.abandon();
  } finally {
    forget();
  }
}

/**
 * Makes a handler class of a `(Request) => Response` function, so that its hooks can
 * be overridden. A server also takes the function as it is. Bodies stream both ways,
 * and a request's body that is being read outlasts an early reply. The second
 * argument has `remoteAddr`, `tls`, and `completed`, which resolves when the reply
 * has been sent or given up.
 *
 * The result of `fetch` can be returned as it is. If you make a new `Response` from
 * its body and headers, delete `Content-Encoding` and `Content-Length`, since
 * `fetch` has decompressed the body.
 *
 * These are the differences from `Deno.serve`:
 *
 * | Case | `Deno.serve` | Here |
 * | --- | --- | --- |
 * | HTTP/2 | works | doesn't work |
 * | WebSocket | `Deno.upgradeWebSocket` | this module's `upgradeWebSocket` |
 * | `request.signal` after a whole reply | aborts, unless `--unstable-no-legacy-abort` is given | doesn't abort |
 * | the client closes its sending side | the signal aborts, and the reply is dropped | the signal aborts; a streamed reply is cancelled once it has been silent for 500 ms |
 * | TRACE and CONNECT | reach the function | get 501 |
 * | no `Host` in HTTP/1.1, or an unknown `Expect` | reach the function | get 400 or 417 |
 * | `request.url` and `request.method` | are as the client wrote them | are normalized, as by `new Request`; the scheme is that of the connection |
 * | `statusText` | is ignored | is sent |
 * | a stream that yields strings | fails | is sent as UTF-8 |
 * | a stream that exceeds its `Content-Length` | is cut to that length | is an error, and closes the connection |
 * | `Content-Type` on a 204 | is sent | is dropped |
 * | a function that throws | gives 500 and calls `onError` | gives 500, closes the connection and calls the server's `handleError` |
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { fetchHandler, ThreadingHTTPServer } from "@batteries/net/http_server";
 *
 * class Echo extends fetchHandler((request) => new Response(request.body)) {
 *   override logRequest() {}
 * }
 * await using server = new ThreadingHTTPServer({ port: 0 }, Echo);
 * server.serveForever();
 *
 * const response = await fetch(`http://127.0.0.1:${server.serverPort}/`, {
 *   method: "POST",
 *   body: "Hello",
 * });
 * assert.equal(await response.text(), "Hello");
 * ```
 */
export function fetchHandler(fetch: FetchFunction): new (
  ...args: ConstructorParameters<typeof BaseHTTPRequestHandler<HTTPServer>>
) => BaseHTTPRequestHandler {
  return class FetchHandler extends BaseHTTPRequestHandler {
    override protocolVersion = "HTTP/1.1";

    override dispatch(): void | Promise<void> {
      if (FORBIDDEN.test(this.command)) return this.sendError(501);
      const info = new HandlerInfo(this, () => responded);
      const responded: Promise<void> = respond(this, fetch, info);
      return responded;
    }
  };
}
