import { formatAddress, fromDenoAddr } from "../_internal/base/address.ts";
import { concat, toBytes } from "../_internal/base/bytes.ts";
import { Deadline } from "../_internal/base/deadline.ts";
import { HttpError } from "../_internal/http/head.ts";
import {
  defer,
  ignore,
  nextTurn,
  shouldYield,
} from "../_internal/base/turn.ts";
import { Connection } from "../_internal/socket/connection.ts";
import { watchClient } from "./_client_watch.ts";
import { watchLogHook } from "./_log_hook.ts";
import { BaseHTTPRequestHandler } from "./base_handler.ts";
import type { HTTPServer } from "./server.ts";

/** A function such as `Deno.serve` takes. */
export type FetchFunction = (
  request: Request,
  info: { remoteAddr: Deno.NetAddr },
) => Response | Promise<Response>;

type Handler = BaseHTTPRequestHandler;

/** Methods that `new Request` refuses. */
const FORBIDDEN = /^(CONNECT|TRACE|TRACK)$/i;

/** A body that is all there, and no larger than this, is sent with a length. */
const MAX_GATHERED = 1024 * 1024;

function requestOf(handler: Handler, signal: AbortSignal): Request {
  const { command: method, path, secure, lazyHeaders: fields } = handler;
  const host = fields.get("host") ||
    formatAddress(fromDenoAddr(handler.request.localAddr));
  const url = `http${secure ? "s" : ""}://${host}${path === "*" ? "/*" : path}`;
  const hasBody = !/^(GET|HEAD)$/i.test(method) &&
    (fields.get("transfer-encoding") || Number(fields.get("content-length")));
  try {
    return new Request(url, {
      method,
      headers: fields.entries(),
      body: hasBody ? handler.rfile.readable : null,
      signal,
    });
  } catch {
    throw new HttpError(400, "The host and the target make no valid URL");
  }
}

function startHead(handler: Handler, response: Response): void {
  const { status, statusText, headers } = response;
  handler.sendResponseOnly(status, statusText || undefined);
  if (!headers.has("date")) {
    handler.sendHeader("Date", handler.dateTimeString());
  }
  for (const [name, value] of headers) handler.sendHeader(name, value);
  watchLogHook(handler, handler.logRequest(status));
}

async function send(handler: Handler, response: Response): Promise<void> {
  const connection = Connection.of(handler.request);
  const reader = response.body?.getReader();
  const cancel = () => void reader?.cancel().catch(ignore);
  // Only a write tells a client that left from one that closed its sending
  // side, so a stream that stays silent would hold the connection for ever.
  let silence: Deadline | undefined;
  const forget = watchClient(connection, () => {
    if (connection.closed) return cancel();
    silence ??= new Deadline(() => connection.abort());
    silence.set(connection.settings.writeTimeout);
  });
  let isWhole = false;
  try {
    // What is ready in this turn is gathered; a slow stream's head can't wait.
    const turnEnded = new Promise<void>(defer);
    const ready: Uint8Array[] = [];
    let size = 0;
    let next = reader?.read();
    while (next && size <= MAX_GATHERED) {
      const result = await Promise.race([next, turnEnded]);
      if (!result) break;
      if (!result.done) ready.push(toBytes(result.value));
      size += result.value?.length || 1;
      next = result.done ? undefined : reader!.read();
    }
    next?.catch(ignore);

    const start = ready.length === 1 ? ready[0] : concat(ready);
    const isHead = handler.command === "HEAD";
    const isLengthSettled = response.headers.has("content-length") ||
      response.status === 304 || isHead && !reader;
    startHead(handler, response);
    if (!next && !isLengthSettled) {
      handler.sendHeader("Content-Length", start.length);
    }
    handler.endHeaders();
    if (isHead) return;
    await handler.wfile.write(start);
    for (let result; (result = await next) && !result.done;) {
      await handler.wfile.write(result.value);
      if (shouldYield()) await nextTurn();
      next = reader!.read();
    }
    if (connection.closed) throw connection.writer.failure;
    isWhole = true;
  } finally {
    forget();
    silence?.dispose();
    if (!isWhole) cancel();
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

    override async dispatch(): Promise<void> {
      if (FORBIDDEN.test(this.command)) return this.sendError(501);
      const gone = new AbortController();
      const request = requestOf(this, gone.signal);
      const remoteAddr = { transport: "tcp", ...this.clientAddress } as const;
      const forget = watchClient(
        Connection.of(this.request),
        () => gone.abort(),
      );
      try {
        const response = await fetch(request, { remoteAddr });
        if (!(response instanceof Response) || response.status < 200) {
          throw new TypeError(
            "A fetch handler must give a Response with a status of 200 or " +
              "more; WebSocket upgrades work only under Deno.serve",
          );
        }
        await send(this, response);
      } catch (error) {
        if (error !== gone.signal.reason || !gone.signal.aborted) throw error;
        this.dropConnection();
      } finally {
        forget();
      }
    }
  };
}
