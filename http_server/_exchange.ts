import {
  count,
  duration,
  flag,
  LOGIN,
  oneOf,
  OptionTable,
  protective,
} from "../_internal/base/options.ts";
import { SOCKET_SERVER_OPTIONS } from "../_internal/socket/options.ts";
import type { Connection } from "../_internal/socket/connection.ts";
import { BodySource } from "../_internal/http/body.ts";
import {
  HEAD_DEFAULTS,
  HeadParser,
  HttpError,
} from "../_internal/http/head.ts";
import { BufferedReader } from "../_internal/socket/reader.ts";
import { Reply } from "./_reply.ts";
import { interpret, RequestFields, type RequestHead } from "./_request.ts";

export const HTTP_OPTIONS = new OptionTable("the options of an HTTPServer", {
  ...SOCKET_SERVER_OPTIONS.entries,
  maxRequestLine: count(HEAD_DEFAULTS.maxRequestLine),
  maxHeadSize: count(HEAD_DEFAULTS.maxHeadSize),
  maxFields: count(HEAD_DEFAULTS.maxFields),
  headTimeout: duration(30_000),
  keepAliveTimeout: duration(5_000),
  auth: protective(LOGIN.nested("username", "password")),
  logFormat: oneOf(["text", "json"], "text"),
  quiet: flag(),
  sendfile: flag(),
});

export type HttpLimits = typeof HTTP_OPTIONS.defaults;

/** Another protocol, which follows a 101 and may outlast the handler's method. */
export interface Sequel {
  /** The 101 has been sent. */
  start(): void;
  /** The method is over, with or without a 101. Resolves when the protocol is too. */
  finish(hasFailed: boolean): Promise<void>;
}

/** More unread body than this is not worth reading to keep a connection. */
const MAX_SKIPPED = 1024 * 1024;

/** Milliseconds for which the reader of a large body may pause after the reply. */
const MAX_PAUSE = 5000;

/** One request and its reply, on a connection. */
export class Exchange {
  readonly parser: HeadParser;
  readonly headers: RequestFields;
  readonly reply: Reply;
  head: RequestHead | undefined;
  body: BodySource | undefined;
  /** The connection has stopped speaking HTTP. */
  isTakenOver = false;
  /** The client waits for a 100 before it sends the body. */
  owesContinue = false;
  /** Why the request got an error page, if there is more to say than its status. */
  refusal: string | undefined;
  sequel: Sequel | undefined;

  readonly #connection: Connection;
  readonly #limits: HttpLimits;
  #headDue: number | undefined;
  #hasWaited = false;
  #rfile: BufferedReader | undefined;

  constructor(connection: Connection, limits: HttpLimits) {
    this.#connection = connection;
    this.parser = new HeadParser(limits);
    this.headers = new RequestFields(this.parser.fields);
    this.reply = new Reply(connection.writer);
    this.#limits = limits;
  }

  /** The request's verb, even if the rest of its head was refused. */
  get method(): string {
    return this.head?.method ?? this.parser.startLine.split(" ", 1)[0];
  }

  get rfile(): BufferedReader {
    if (this.isTakenOver) return this.#connection.reader;
    if (this.#rfile) return this.#rfile;
    const { reader } = this.#connection;
    this.#rfile = new BufferedReader(this.body ?? new BodySource(reader, 0));
    this.#rfile.maxLineLength = reader.maxLineLength;
    return this.#rfile;
  }

  /** Reads the head. Returns `false` if no request will come. */
  async readHead(isFirst: boolean): Promise<boolean> {
    while (!this.#parse()) {
      const more = this.#waitForHead(isFirst);
      if (!more) return false;
      await more;
    }
    return true;
  }

  /** Parses what is buffered. Returns whether the head is complete. */
  #parse(): boolean {
    const { parser } = this;
    const connection = this.#connection;
    if (!parser.feed(connection.reader)) return false;
    const head = this.head = interpret(parser.startLine, parser.fields);
    connection.setActivity("busy");
    connection.limitWait();
    if (head.framing === 0) return true;
    this.body = new BodySource(connection.reader, head.framing);
    // Whoever watches the client may read ahead again once the body is through.
    this.body.onEnd = () => connection.notify();
    this.owesContinue = head.expectsContinue;
    if (this.owesContinue) this.body.onFirstRead = () => this.sendContinue();
    return true;
  }

  /** Waits for more of the head. `undefined` means that no request will come. */
  #waitForHead(isFirst: boolean): Promise<void> | undefined {
    const { parser } = this;
    const connection = this.#connection;
    const { reader } = connection;
    const { headTimeout, keepAliveTimeout } = this.#limits;
    if (reader.ended) {
      if (!parser.hasBegun) return undefined;
      throw new HttpError(400, "The request ended in its head");
    }
    connection.setActivity(parser.hasBegun ? "busy" : "idle");
    if (isFirst || parser.size > 0) {
      const now = performance.now();
      this.#headDue ??= now + (headTimeout || Infinity);
      if (now >= this.#headDue) {
        throw new HttpError(
          408,
          `The head took over ${headTimeout} ms to arrive (headTimeout)`,
        );
      }
      connection.limitWait(this.#headDue - now);
    } else if (this.#hasWaited && connection.timedOut) {
      return undefined;
    } else {
      connection.limitWait(keepAliveTimeout);
    }
    this.#hasWaited = true;
    return reader.changed();
  }

  sendContinue(): void {
    if (!this.owesContinue || this.reply.isCommitted) return;
    this.owesContinue = false;
    this.#connection.writer.push("HTTP/1.1 100 Continue\r\n\r\n");
  }

  /** Whether the body rules out another request, if a reply starts now. */
  get bodyEndsConnection(): boolean {
    const { body } = this;
    if (!body) return false;
    if (this.owesContinue || body.hasFailed) return true;
    // A success may start while its handler is still reading.
    const isWanted = body.isStarted && this.reply.status < 300;
    return !isWanted && (body.left ?? 0) > MAX_SKIPPED;
  }

  /**
   * Ends the reply, and goes on feeding `rfile` for a reader that the handler has
   * left behind. Reading ahead frees the connection even if that reader has stopped.
   */
  async deliverBody(hasReader: () => boolean): Promise<void> {
    const { rfile, body } = this;
    this.reply.end();
    if (this.owesContinue || this.isTakenOver) return;
    for (let paused = 0; !body!.isDone && paused < MAX_PAUSE;) {
      if (rfile.buffered < MAX_SKIPPED) {
        // The reader gets the failure too.
        if (!await rfile.fill().catch(() => false)) return;
        paused = 0;
      } else if (hasReader()) {
        await new Promise((resolve) => setTimeout(resolve, 10));
        paused += 10;
      } else return;
    }
  }

  /** Moves past the body. Returns whether another request can follow it. */
  skipBody(): Promise<boolean> {
    // The request has its answer, so the limit for idle connections applies.
    this.#connection.limitWait(this.#limits.keepAliveTimeout);
    // The reply announced no close, so a body of known length is read out.
    const body = this.body!;
    return body.skip(body.left ?? MAX_SKIPPED).catch(() => false);
  }

  /**
   * Makes sure that a reader kept by the handler can't touch what follows, and
   * doesn't take the part of the body that it has for the whole.
   */
  release(): void {
    const rfile = this.#rfile;
    const isCut = this.body?.isDone === false;
    this.body?.close();
    if (isCut || rfile?.ended && rfile.buffered === 0) rfile?.dispose();
  }
}
