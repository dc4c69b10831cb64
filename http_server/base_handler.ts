import { Buffer } from "node:buffer";
import { format as printf } from "node:util";
import type { Address } from "../_internal/base/address.ts";
import { Connection, isRoutine } from "../_internal/socket/connection.ts";
import { LimitError } from "../_internal/base/errors.ts";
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
import { watchLogHook } from "./_log_hook.ts";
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
 * Serves the HTTP requests of one connection. A request calls the `do_*` method
 * that is named for its verb, or gets 501. The library frames both bodies.
 *
 * @example
 * ```ts
 * import { BaseHTTPRequestHandler } from "@batteries/net/http_server";
 *
 * class Echo extends BaseHTTPRequestHandler {
 *   override protocolVersion = "HTTP/1.1";
 *   async do_POST() {
 *     const body = await this.rfile.readAll();
 *     this.sendResponse(200);
 *     this.sendHeader("Content-Length", body.length);
 *     this.endHeaders();
 *     await this.wfile.write(body);
 *   }
 * }
 * ```
 */
export class BaseHTTPRequestHandler<Server extends StreamServer = HTTPServer>
  extends StreamRequestHandler<Server> {
  /** `"HTTP/1.1"` allows keep-alive and chunked replies. */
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

  /** The request's body. It ends where the body ends. */
  override get rfile(): HandlerInput<this> {
    return this.#exchange.rfile;
  }

  /** The reply's body, after `endHeaders`. */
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

  /** Reads one request, calls its `do_*` method, and ends its reply. */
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

  /** Calls the `do_*` method. Override it for what every verb shares. */
  dispatch(): void | Promise<void> {
    const method: unknown = Reflect.get(this, `do_${this.command}`);
    if (typeof method === "function") return method.call(this);
    this.sendError(501, `Unsupported method ${excerpt(this.command)}`);
  }

  /**
   * The client asks whether to send its body. To refuse, send an error and
   * return `false`. Otherwise it gets its 100 when `rfile` is first read.
   */
  handleExpect100(): boolean | Promise<boolean> {
    return true;
  }

  /** Logs the request, and starts the head with Server and Date. */
  sendResponse(code: number, message?: string): void {
    this.sendResponseOnly(code, message);
    watchLogHook(this, this.logRequest(code));
    this.sendHeader("Server", this.versionString());
    this.sendHeader("Date", this.dateTimeString());
  }

  /** Starts the head with the status line alone. */
  sendResponseOnly(code: number, message?: string): void {
    const reason = message ?? this.responses[code]?.[0] ?? "";
    this.#exchange.reply.start(this.protocolVersion, code, reason);
  }

  /** Adds a field to the head. CR, LF or NUL in it throws. */
  sendHeader(name: string, value: string | number): void {
    this.#exchange.reply.addField(name, String(value));
  }

  /** Ends the head and sends it. After a 101, or a 2xx to CONNECT, see `takeOver`. */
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

  /** Logs an error and sends a whole page for it, with any extra `headers`. */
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
   */
  takeOver(): Deno.Conn {
    const exchange = this.#exchange;
    exchange.isTakenOver = true;
    exchange.reply.abandon();
    this.#connection.setActivity("unknown");
    return this.#connection;
  }

  /** Gives the reply up unfinished. The connection closes when `do_*` settles. */
  dropConnection(): void {
    this.#exchange.reply.abandon();
  }

  /** Logs the request line with the reply's status. */
  logRequest(code: number | string = "-", size: number | string = "-"): void {
    if (this.#requestLog !== "text") return;
    const line = this.requestLine;
    watchLogHook(this, this.logMessage('"%s" %s %s', line, code, size));
  }

  /** Logs why a request failed. By default it calls `logMessage`. */
  logError(format: string, ...args: unknown[]): void {
    watchLogHook(this, this.logMessage(format, ...args));
  }

  /** Writes a printf-style line to standard error, with control characters escaped. */
  logMessage(format: string, ...args: unknown[]): void {
    const message = printf(format, ...args);
    if (this.#options.logFormat === "json") {
      return printErr(formatJson({ peer: this.clientAddress, message }));
    }
    const prefix = `${this.addressString()} - - [${this.logDateTimeString()}]`;
    printErr(escapeControls(`${prefix} ${message}`));
  }

  /** The value of the Server field. */
  versionString(): string {
    const { serverVersion, sysVersion } = this;
    return sysVersion ? `${serverVersion} ${sysVersion}` : serverVersion;
  }

  /** A time in milliseconds, by default now, as HTTP writes it. */
  dateTimeString(time?: number | Date): string {
    return httpDate(time);
  }

  /** The present time as the log writes it. */
  logDateTimeString(): string {
    return logDate();
  }

  /** The client as the log writes it. No name is looked up. */
  addressString(): string {
    const address: Address = this.clientAddress;
    return "hostname" in address ? address.hostname : address.path || "-";
  }

  /** A wait for the client holds no one up, even on a one-at-a-time server. */
  #whileIdle<T>(wait: Promise<T>): Promise<T> {
    // In a forked child, the server is a stand-in.
    const takesTurns = this.server instanceof BaseServer &&
      this.server.maxConcurrentRequests !== Infinity;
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
