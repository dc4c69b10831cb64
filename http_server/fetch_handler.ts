import { formatAddress, fromDenoAddr } from "../_internal/base/address.ts";
import { defer, DONE, ignore } from "../_internal/base/turn.ts";
import { HttpError } from "../_internal/http/head.ts";
import { Connection } from "../_internal/socket/connection.ts";
import { watchClient } from "./_client_watch.ts";
import { sendResponse } from "./_send_response.ts";
import { BaseHTTPRequestHandler } from "./base_handler.ts";
import type { HTTPServer } from "./server.ts";

/** A function such as `Deno.serve` takes. */
export type FetchFunction = (
  request: Request,
  info: { remoteAddr: Deno.NetAddr; completed: Promise<void> },
) => Response | Promise<Response>;

/** Methods that `new Request` refuses. */
const FORBIDDEN = /^(CONNECT|TRACE|TRACK)$/i;

function requestOf(
  handler: BaseHTTPRequestHandler,
  signal: AbortSignal,
): Request {
  const { command: method, path, secure, lazyHeaders: fields } = handler;
  const host = fields.get("host") ||
    formatAddress(fromDenoAddr(handler.request.localAddr));
  const url = `http${secure ? "s" : ""}://${host}${path === "*" ? "/*" : path}`;
  try {
    return new Request(url, {
      method,
      headers: fields.entries(),
      body: /^(GET|HEAD)$/i.test(method) ? null : handler.rfile.readable,
      signal,
    });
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
  const gone = new AbortController();
  const request = requestOf(handler, gone.signal);
  const connection = Connection.of(handler.request);
  const forget = watchClient(connection, () => gone.abort());
  try {
    const response = await fetch(request, info);
    if (!(response instanceof Response) || response.status < 200) {
      throw new TypeError(
        "A fetch handler must give a Response with a status of 200 or " +
          "more; WebSocket upgrades work only under Deno.serve",
      );
    }
    await sendResponse(handler, response);
  } catch (error) {
    if (error !== gone.signal.reason || !gone.signal.aborted) throw error;
    handler.dropConnection();
  } finally {
    forget();
  }
}

/**
 * Makes a handler class of any `(Request) => Response` function. Bodies stream
 * both ways. `request.signal` aborts when the client closes its side.
 *
 * @example
 * ```ts
 * import { fetchHandler, ThreadingHTTPServer } from "@batteries/net/http_server";
 *
 * const Echo = fetchHandler((request) => new Response(request.body));
 * await new ThreadingHTTPServer({ port: 8000 }, Echo).serveForever();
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
