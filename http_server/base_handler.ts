import { Buffer } from "node:buffer";
import { format as printf } from "node:util";
import type { Address } from "../_internal/base/address.ts";
import { Connection, isRoutine } from "../_internal/socket/connection.ts";
import { LimitError, printError, report } from "../_internal/base/errors.ts";
import {
  escapeControls,
  escapeHtml,
  excerpt,
} from "../_internal/base/escape.ts";
import { formatJson } from "../_internal/base/log.ts";
import { printErr } from "../_internal/base/output.ts";
import { CHALLENGE, hasLogin } from "../_internal/http/login.ts";
import { HttpError } from "../_internal/http/head.ts";
import { HandshakeError } from "../_internal/http/websocket_handshake.ts";
import { RESPONSES } from "../_internal/http/status.ts";
import { isThenable, nextTurn, shouldYield } from "../_internal/base/turn.ts";
import { VERSION } from "../_internal/base/version.ts";
import type { Writer } from "../_internal/socket/write_queue.ts";
import {
  BaseServer,
  type HandlerInput,
  StreamRequestHandler,
  type StreamServer,
} from "../socketserver/mod.ts";
import { httpDate, logDate } from "./_dates.ts";
import { Exchange, HTTP_OPTIONS, type HttpLimits } from "./_exchange.ts";
import type { LazyHeaders } from "./_request.ts";
import { targetOf } from "./_url_path.ts";
import type { HTTPServer, HTTPServerOptions } from "./server.ts";

const ERROR_PAGE = `<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>Error %(code)d</title>
<h1>%(code)d %(message)s</h1>
<p>%(explain)s</p>
</html>
`;

/** A handler's present request and reply, for the other files of http_server. */
export let exchangeOf: (handler: object) => Exchange;

/**
 * Takes what a logging hook returned. No reply waits for an async one, so its
 * rejection would otherwise end the process.
 */
export function watchLogHook(
  { server, clientAddress }: BaseHTTPRequestHandler<StreamServer>,
  result: unknown,
): void {
  if (!isThenable(result)) return;
  // A forked child's server has no `handleError`.
  const { handleError = printError } = server as Partial<BaseServer>;
  Promise.resolve(result).catch((error) =>
    report(() => handleError.call(server, error, clientAddress))
  );
}

/**
 * The base of an HTTP handler of your own. A request calls the `do_*` method that is
 * named for its verb, or gets 501. The server makes one handler for each connection.
 *
 * The library frames both bodies. Hooks that return a string can't be async.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import {
 *   BaseHTTPRequestHandler,
 *   ThreadingHTTPServer,
 * } from "@batteries/net/http_server";
 *
 * class Handler extends BaseHTTPRequestHandler {
 *   override protocolVersion = "HTTP/1.1";
 *
 *   async do_POST() {
 *     const body = await this.rfile.readAll();
 *     this.sendResponse(200);
 *     this.endHeaders();
 *     await this.wfile.write(`${body.length} bytes`);
 *   }
 * }
 * await using server = new ThreadingHTTPServer({ port: 0 }, Handler);
 * server.serveForever();
 *
 * const response = await fetch(`http://127.0.0.1:${server.serverPort}/`, {
 *   method: "POST",
 *   body: "Hello",
 * });
 * assert.equal(await response.text(), "5 bytes");
 * ```
 */
export class BaseHTTPRequestHandler<Server extends StreamServer = HTTPServer>
  extends StreamRequestHandler<Server> {
  /** `"HTTP/1.1"` allows keep-alive and chunked replies. Default: `"HTTP/1.0"`. */
  protocolVersion: string = "HTTP/1.0";
  /** The first part of the Server field. */
  serverVersion: string = `batteries/${VERSION}`;
  /** The second part of the Server field. */
  sysVersion: string = `Deno/${Deno.version.deno}`;
  /** The error page, with `%(code)d`, `%(message)s` and `%(explain)s`. */
  errorMessageFormat: string = ERROR_PAGE;
  /** The error page's media type. */
  errorContentType: string = "text/html; charset=utf-8";
  /** A reason phrase and an explanation for each status. */
  responses: Record<number, readonly [string, string]> = RESPONSES;

  /** The request's verb. */
  command = "";
  /** The request's path and query, still percent-encoded. */
  path = "";
  /** The request's version, such as `"HTTP/1.1"`. */
  requestVersion = "";
  /** The request's first line, as it came. */
  requestLine = "";
  /** Set it to end the connection after this reply. */
  closeConnection = false;

  readonly #connection = Connection.of(this.request);
  readonly #options: HTTPServerOptions = this.#connection.settings;
  /** An `HTTPServer` has filled the defaults in, and a `TCPServer` has not. */
  readonly #limits = "headTimeout" in this.#options
    ? this.#options as HttpLimits
    : HTTP_OPTIONS.read(this.#options);
  /** How requests are logged, if at all. */
  readonly #requestLog = !this.#options.quiet &&
    (this.#options.logFormat ?? "text");
  #exchange = new Exchange(this.#connection, this.#limits);
  #isFirst = true;

  static {
    exchangeOf = (handler) => (handler as BaseHTTPRequestHandler).#exchange;
  }

  /** The request's fields. */
  get headers(): Headers {
    return this.#exchange.headers.toHeaders();
  }

  /** The same fields, at less cost for a handler that reads only a few. */
  get lazyHeaders(): LazyHeaders {
    return this.#exchange.headers;
  }

  /**
   * The request's body. It ends where the body ends: chunks are decoded, and
   * trailers dropped. A read rejects if the client or a shutdown cuts the body
   * short. Read it before the `do_*` method settles; after that it is gone.
   *
   * `100 Continue` goes out at the first read, or just before a 2xx reply if the
   * body has not been read. An unread body is skipped. If more than 1 MiB is left of
   * one that was ignored or refused, the reply says `Connection: close` instead. The
   * size of a chunked body is not known in time, so the connection then closes
   * without that field.
   */
  override get rfile(): HandlerInput<this> {
    return this.#exchange.rfile;
  }

  /**
   * The reply's body, after `endHeaders`. Without a `Content-Length` it is chunked.
   * Write only the data: a `Transfer-Encoding` field of your own is ignored, with
   * one warning. HTTP/1.0 has no chunks, so there a close ends the reply, and the
   * client can't tell if it was cut.
   *
   * What is written for HEAD, 204, 205 or 304 is dropped. A 1xx or 204 also loses
   * `Content-Type` and the other fields that describe a body.
   */
  override get wfile(): Writer {
    const exchange = this.#exchange;
    return exchange.isTakenOver ? this.#connection.writer : exchange.reply;
  }

  /** Calls `handleOneRequest` for as long as the connection is kept. */
  override async handle(): Promise<void> {
    const connection = this.#connection;
    do {
      await this.handleOneRequest();
      if (connection.writer.isFull) await connection.writer.ready();
      if (shouldYield()) await nextTurn();
    } while (!this.closeConnection && !connection.closing);
  }

  /**
   * Reads one request, calls its `do_*` method, and ends its reply.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   BaseHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * const served = Promise.withResolvers<string>();
   * class Handler extends BaseHTTPRequestHandler {
   *   override async handleOneRequest() {
   *     await super.handleOneRequest();
   *     served.resolve(this.path);
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Handler);
   * server.serveForever();
   *
   * await fetch(`http://127.0.0.1:${server.serverPort}/a`, { method: "HEAD" });
   * assert.equal(await served.promise, "/a");
   * ```
   */
  async handleOneRequest(): Promise<void> {
    const isFirst = this.#isFirst;
    if (!isFirst) this.#exchange = new Exchange(this.#connection, this.#limits);
    const exchange = this.#exchange;
    this.#isFirst = false;
    this.closeConnection = true;
    this.command = this.path = "";
    this.requestVersion = this.requestLine = "";
    let startedAt: number | undefined;
    let hasFailed = true;
    let sequel: Promise<void> | undefined;
    try {
      if (!await this.#whileIdle(exchange.readHead(isFirst))) return;
      if (this.#requestLog === "json") startedAt = performance.now();
      const head = exchange.head!;
      this.command = head.method;
      this.path = head.path;
      this.requestVersion = head.version;
      this.requestLine = exchange.parser.startLine;
      this.closeConnection = !head.keepAlive ||
        this.protocolVersion === "HTTP/1.0";

      const { auth } = this.#options;
      if (auth && !hasLogin(exchange.headers.get("authorization"), auth)) {
        this.sendError(401, undefined, undefined, CHALLENGE);
      } else if (!head.expectsContinue || await this.handleExpect100()) {
        const pending = this.dispatch();
        if (isThenable(pending)) await pending;
      }
      exchange.reply.end();
      hasFailed = false;
    } catch (error) {
      this.#fail(exchange, error);
    } finally {
      sequel = exchange.sequel?.finish(hasFailed);
      exchange.release();
      if (this.#requestLog === "json") this.#logReply(exchange, startedAt);
    }
    if (sequel) await this.#whileIdle(sequel);
    this.closeConnection ||= exchange.reply.mustClose;
    if (!this.closeConnection && exchange.body?.isDone === false) {
      this.closeConnection = !await this.#whileIdle(exchange.skipBody());
    }
  }

  /**
   * Calls the `do_*` method. Override it for what every verb shares.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   BaseHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * class Handler extends BaseHTTPRequestHandler {
   *   override dispatch() {
   *     if (!this.headers.has("x-key")) return this.sendError(403);
   *     return super.dispatch();
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Handler);
   * server.serveForever();
   *
   * const response = await fetch(`http://127.0.0.1:${server.serverPort}/`, {
   *   method: "HEAD",
   * });
   * assert.equal(response.status, 403);
   * ```
   */
  dispatch(): void | Promise<void> {
    const method: unknown = Reflect.get(this, `do_${this.command}`);
    if (typeof method === "function") return method.call(this);
    this.sendError(501, `Unsupported method ${excerpt(this.command)}`);
  }

  /**
   * The client asks whether to send its body. To refuse, send an error and
   * return `false`. Otherwise it gets its 100 when `rfile` is first read.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   BaseHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * class Handler extends BaseHTTPRequestHandler {
   *   override handleExpect100() {
   *     if (Number(this.headers.get("content-length")) <= 1000) return true;
   *     this.sendError(413);
   *     return false;
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Handler);
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(
   *   new TextEncoder().encode(
   *     "PUT / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 1001\r\n\r\n",
   *   ),
   * );
   * const reply = await new Response(client.readable).text();
   * assert.match(reply, / 413 /);
   * ```
   */
  handleExpect100(): boolean | Promise<boolean> {
    return true;
  }

  /**
   * Logs the request, and starts the head with Server and Date.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   BaseHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * class Handler extends BaseHTTPRequestHandler {
   *   do_HEAD() {
   *     this.sendResponse(204);
   *     this.endHeaders();
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Handler);
   * server.serveForever();
   *
   * const response = await fetch(`http://127.0.0.1:${server.serverPort}/`, {
   *   method: "HEAD",
   * });
   * assert.equal(response.status, 204);
   * ```
   */
  sendResponse(code: number, message?: string): void {
    this.sendResponseOnly(code, message);
    watchLogHook(this, this.logRequest(code));
    this.sendHeader("Server", this.versionString());
    this.sendHeader("Date", this.dateTimeString());
  }

  /**
   * Starts the head with the status line alone.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   BaseHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * class Handler extends BaseHTTPRequestHandler {
   *   do_HEAD() {
   *     this.sendResponseOnly(204);
   *     this.endHeaders();
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Handler);
   * server.serveForever();
   *
   * const response = await fetch(`http://127.0.0.1:${server.serverPort}/`, {
   *   method: "HEAD",
   * });
   * assert.equal(response.headers.get("server"), null);
   * ```
   */
  sendResponseOnly(code: number, message?: string): void {
    const reason = message ?? this.responses[code]?.[0] ?? "";
    this.#exchange.reply.start(this.protocolVersion, code, reason);
  }

  /**
   * Adds a field to the head. CR, LF or NUL in it throws.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   BaseHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * class Handler extends BaseHTTPRequestHandler {
   *   do_HEAD() {
   *     this.sendResponse(200);
   *     this.sendHeader("Content-Length", 5);
   *     this.endHeaders();
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Handler);
   * server.serveForever();
   *
   * const response = await fetch(`http://127.0.0.1:${server.serverPort}/`, {
   *   method: "HEAD",
   * });
   * assert.equal(response.headers.get("content-length"), "5");
   * ```
   */
  sendHeader(name: string, value: string | number): void {
    this.#exchange.reply.addField(name, String(value));
  }

  /**
   * Ends the head and sends it. Override it to add a field to every reply. After a
   * 101, or a 2xx to CONNECT, see `takeOver`.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   BaseHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * class Handler extends BaseHTTPRequestHandler {
   *   override endHeaders() {
   *     this.sendHeader("X-Frame-Options", "DENY");
   *     super.endHeaders();
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Handler);
   * server.serveForever();
   *
   * const response = await fetch(`http://127.0.0.1:${server.serverPort}/`, {
   *   method: "HEAD",
   * });
   * assert.equal(response.headers.get("x-frame-options"), "DENY");
   * ```
   */
  endHeaders(): void {
    const exchange = this.#exchange;
    const { reply, head } = exchange;
    if (reply.status === 100) exchange.owesContinue = false;
    else if (reply.status < 300) exchange.sendContinue();
    reply.endHead({
      method: exchange.method,
      isModern: this.protocolVersion !== "HTTP/1.0" &&
        head?.version !== "HTTP/1.0",
      keepAlive: !this.closeConnection && !this.#connection.stopping &&
        !exchange.bodyEndsConnection,
    });
    if (reply.state !== "over") return;
    this.takeOver();
    exchange.sequel?.start();
  }

  /**
   * Logs an error and sends a whole page for it, with any extra `headers`.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   BaseHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * class Handler extends BaseHTTPRequestHandler {
   *   do_GET() {
   *     this.sendError(429, undefined, "Wait a minute.", { "Retry-After": "60" });
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Handler);
   * server.serveForever();
   *
   * const response = await fetch(`http://127.0.0.1:${server.serverPort}/`);
   * assert.equal(response.headers.get("retry-after"), "60");
   * assert.match(await response.text(), /Wait a minute/);
   * ```
   */
  sendError(
    code: number,
    message?: string,
    explain?: string,
    headers: Record<string, string> = {},
  ): void {
    const [reason, explanation] = this.responses[code] ?? ["Error", ""];
    const values = {
      code: String(code),
      message: message ??= reason,
      explain: explain ?? explanation,
    };
    const page = this.errorMessageFormat.replace(
      /%(?:\((code|message|explain)\)[ds]|%)/g,
      (_, key?: keyof typeof values) => key ? escapeHtml(values[key]) : "%",
    );
    if (this.#requestLog === "text") {
      watchLogHook(this, this.logError("code %d, message %s", code, message));
    }
    this.#exchange.refusal = message === reason ? explain : message;
    this.sendResponse(code, /^[ -~]{0,100}$/.test(message) ? message : reason);
    for (const name in headers) this.sendHeader(name, headers[name]);
    if (code !== 304) {
      this.sendHeader("Content-Type", this.errorContentType);
      this.sendHeader("Content-Length", Buffer.byteLength(page));
    }
    this.endHeaders();
    if (code >= 200) this.wfile.write(page);
  }

  /**
   * Ends HTTP on this connection, and gives it with the bytes already read.
   * `rfile` and `wfile` become its raw streams. It closes when `do_*` settles.
   * Ending the head of a 101, or of a 2xx to CONNECT, calls this.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   BaseHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * class Handler extends BaseHTTPRequestHandler {
   *   override protocolVersion = "HTTP/1.1";
   *
   *   async do_GET() {
   *     this.sendResponse(101);
   *     this.sendHeader("Connection", "Upgrade");
   *     this.sendHeader("Upgrade", "greeting");
   *     this.endHeaders();
   *     await this.takeOver().write(new TextEncoder().encode("Hello"));
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Handler);
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode("GET / HTTP/1.1\r\nHost: a\r\n\r\n"));
   * const reply = await new Response(client.readable).text();
   * assert.ok(reply.endsWith("\r\n\r\nHello"));
   * ```
   */
  takeOver(): Deno.Conn {
    const exchange = this.#exchange;
    exchange.isTakenOver = true;
    exchange.reply.abandon();
    this.#connection.setActivity("unknown");
    return this.#connection;
  }

  /**
   * Gives up a reply that can't be finished. The connection closes when `do_*`
   * settles, and `handleError` is not called.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   BaseHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * class Handler extends BaseHTTPRequestHandler {
   *   override protocolVersion = "HTTP/1.1";
   *
   *   async do_GET() {
   *     this.sendResponse(200);
   *     this.endHeaders();
   *     await this.wfile.write("The first half");
   *     this.dropConnection();
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Handler);
   * server.serveForever();
   *
   * const response = await fetch(`http://127.0.0.1:${server.serverPort}/`);
   * await assert.rejects(response.text());
   * ```
   */
  dropConnection(): void {
    this.#exchange.reply.abandon();
  }

  /**
   * Logs the request line with the reply's status.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   BaseHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * const lines: string[] = [];
   * class Handler extends BaseHTTPRequestHandler {
   *   override logRequest(code: number | string) {
   *     lines.push(`${this.path} ${code}`);
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Handler);
   * server.serveForever();
   *
   * await fetch(`http://127.0.0.1:${server.serverPort}/a`, { method: "HEAD" });
   * assert.deepEqual(lines, ["/a 501"]);
   * ```
   */
  logRequest(code: number | string = "-", size: number | string = "-"): void {
    if (this.#requestLog !== "text") return;
    const line = this.requestLine;
    watchLogHook(this, this.logMessage('"%s" %s %s', line, code, size));
  }

  /**
   * Logs why a request failed. By default it calls `logMessage`.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { format } from "node:util";
   * import {
   *   BaseHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * const lines: string[] = [];
   * class Handler extends BaseHTTPRequestHandler {
   *   override logError(template: string, ...args: unknown[]) {
   *     lines.push(format(template, ...args));
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Handler);
   * server.serveForever();
   *
   * await fetch(`http://127.0.0.1:${server.serverPort}/a`, { method: "HEAD" });
   * assert.match(lines[0], /Unsupported method/);
   * ```
   */
  logError(format: string, ...args: unknown[]): void {
    watchLogHook(this, this.logMessage(format, ...args));
  }

  /**
   * Writes a printf-style line to standard error, with control characters escaped.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { format } from "node:util";
   * import {
   *   BaseHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * const lines: string[] = [];
   * class Handler extends BaseHTTPRequestHandler {
   *   override logMessage(template: string, ...args: unknown[]) {
   *     lines.push(format(template, ...args));
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Handler);
   * server.serveForever();
   *
   * await fetch(`http://127.0.0.1:${server.serverPort}/a`, { method: "HEAD" });
   * assert.equal(lines.at(-1), '"HEAD /a HTTP/1.1" 501 -');
   * ```
   */
  logMessage(format: string, ...args: unknown[]): void {
    const message = printf(format, ...args);
    if (this.#options.logFormat === "json") {
      return printErr(formatJson({ peer: this.clientAddress, message }));
    }
    const prefix = `${this.addressString()} - - [${this.logDateTimeString()}]`;
    printErr(escapeControls(`${prefix} ${message}`));
  }

  /**
   * The value of the Server field.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   BaseHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * class Handler extends BaseHTTPRequestHandler {
   *   override versionString() {
   *     return "shop";
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Handler);
   * server.serveForever();
   *
   * const response = await fetch(`http://127.0.0.1:${server.serverPort}/`, {
   *   method: "HEAD",
   * });
   * assert.equal(response.headers.get("server"), "shop");
   * ```
   */
  versionString(): string {
    const { serverVersion, sysVersion } = this;
    return sysVersion ? `${serverVersion} ${sysVersion}` : serverVersion;
  }

  /**
   * A time in milliseconds, by default now, as HTTP writes it.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   BaseHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * class Handler extends BaseHTTPRequestHandler {
   *   do_HEAD() {
   *     this.sendResponse(200);
   *     this.sendHeader("Expires", this.dateTimeString(0));
   *     this.endHeaders();
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Handler);
   * server.serveForever();
   *
   * const response = await fetch(`http://127.0.0.1:${server.serverPort}/`, {
   *   method: "HEAD",
   * });
   * assert.equal(response.headers.get("expires"), "Thu, 01 Jan 1970 00:00:00 GMT");
   * ```
   */
  dateTimeString(time?: number | Date): string {
    return httpDate(time);
  }

  /**
   * The present time as the log writes it.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   BaseHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * const lines: string[] = [];
   * class Handler extends BaseHTTPRequestHandler {
   *   override logMessage() {
   *     lines.push(this.logDateTimeString());
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Handler);
   * server.serveForever();
   *
   * await fetch(`http://127.0.0.1:${server.serverPort}/a`, { method: "HEAD" });
   * assert.match(lines[0], /^\d\d\/\w{3}\/\d{4} /);
   * ```
   */
  logDateTimeString(): string {
    return logDate();
  }

  /**
   * The client as the log writes it. No name is looked up.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   BaseHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * const lines: string[] = [];
   * class Handler extends BaseHTTPRequestHandler {
   *   override logMessage() {
   *     lines.push(this.addressString());
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Handler);
   * server.serveForever();
   *
   * await fetch(`http://127.0.0.1:${server.serverPort}/a`, { method: "HEAD" });
   * assert.equal(lines[0], "127.0.0.1");
   * ```
   */
  addressString(): string {
    const address: Address = this.clientAddress;
    return "hostname" in address ? address.hostname : address.path || "-";
  }

  /** A wait for the client holds no one up, even on a one-at-a-time server. */
  #whileIdle<T>(wait: Promise<T>): Promise<T> {
    // In a forked child, the server is a stand-in.
    const takesTurns = this.server.maxConcurrentRequests !== Infinity &&
      this.server instanceof BaseServer;
    return takesTurns
      ? BaseServer.prototype.whileIdle.call(this.server, wait) as Promise<T>
      : wait;
  }

  #logReply(exchange: Exchange, startedAt = performance.now()): void {
    const { method, parser, reply, refusal } = exchange;
    if (reply.status === 0) return;
    printErr(formatJson({
      peer: this.clientAddress,
      method,
      path: targetOf(parser.startLine),
      status: reply.status,
      bytes: reply.size,
      ms: Math.round((performance.now() - startedAt) * 1000) / 1000,
      reason: refusal,
    }));
  }

  #fail(exchange: Exchange, error: unknown): void {
    const { reply, parser } = exchange;
    this.closeConnection = true;
    this.requestLine = parser.startLine;
    if (!reply.isCommitted && !this.#connection.closing) {
      reply.failure = undefined;
      if (error instanceof HttpError) {
        const fields = error instanceof HandshakeError ? error.fields : {};
        this.sendError(error.status, undefined, error.message, fields);
      } else if (error instanceof LimitError && exchange.body) {
        this.sendError(413);
      } else {
        const isSlow = error instanceof Deno.errors.TimedOut;
        const isClients = isRoutine(error, this.#connection);
        this.sendError(isClients ? isSlow ? 408 : 400 : 500);
      }
    }
    reply.abandon();
    throw error;
  }
}
