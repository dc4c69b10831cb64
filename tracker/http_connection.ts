import { Buffer } from "node:buffer";
import type { NetAddress } from "../_internal/base/address.ts";
import { Deadline } from "../_internal/base/deadline.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { gzip } from "../_internal/http/gzip.ts";
import {
  accepts,
  HEAD_DEFAULTS,
  HeadParser,
  HttpError,
  type Input,
  parseRequestLine,
  TOKEN,
} from "../_internal/http/head.ts";
import { RESPONSES } from "../_internal/http/status.ts";
import { andThen, isThenable } from "../_internal/base/turn.ts";
import type { HTTPHandler } from "./http_handler.ts";
import type { RawConnection } from "./raw_server.ts";

/** A request's header fields. A `Headers` will do. */
export interface RequestHeaders {
  /** A field's value, by its lower-case name. */
  get(name: string): string | null | undefined;
}

/** An HTTP reply. */
export interface HTTPAnswer {
  /** The status. */
  status: number;
  /** Header fields, other than those that frame the body. */
  headers?: Readonly<Record<string, string>>;
  /** The body. A string is sent as UTF-8. */
  body: Uint8Array | string;
}

/** A compact list of the usual 50 peers is shorter, and would not shrink. */
const MIN_COMPRESSED = 512;

export function headOf({ status, headers }: HTTPAnswer): string {
  let head = `HTTP/1.1 ${status} ${RESPONSES[status]?.[0] ?? ""}\r\n`;
  for (const name in headers) {
    if (!TOKEN.test(name) || /[\0\r\n]/.test(headers[name])) {
      throw new TypeError(`Invalid header field ${excerpt(name)}`);
    }
    head += `${name}: ${headers[name]}\r\n`;
  }
  return head;
}

/** `dataCameIn` for a reader's own buffer, which keeps what follows the head. */
export let feed: (http: HTTPConnection, input: Input) => void | Promise<void>;
export let versionOf: (http: HTTPConnection) => string;

/**
 * One peer of an `HTTPHandler`: one GET or HEAD, and one answer.
 *
 * @example
 * ```ts
 * import { HTTPHandler, RawServer } from "@batteries/net/tracker";
 * import assert from "node:assert/strict";
 *
 * const handler = new HTTPHandler(({ command, peer }) => ({
 *   status: 200,
 *   body: `${command} from ${peer.hostname}`,
 * }));
 * await using server = new RawServer({ port: 0 }, handler);
 * server.serveForever();
 *
 * const reply = await fetch(`http://127.0.0.1:${server.serverAddress.port}/hi`);
 * assert.equal(await reply.text(), "GET from 127.0.0.1");
 * ```
 */
export class HTTPConnection {
  /** The connection under it. */
  readonly connection: RawConnection;
  /** The request's verb, once its head is complete. */
  command = "";
  /** The request's path and query, still encoded. */
  path = "";
  /** Whether the request has been answered. */
  isAnswered = false;

  readonly #handler: HTTPHandler;
  readonly #parser = new HeadParser(HEAD_DEFAULTS);
  readonly #deadline = new Deadline(() => {
    if (!this.command) {
      this.#refuse(408, "The request took too long (requestTimeout)");
    }
    this.connection.close();
    this.#onAnswered?.();
  });
  #onAnswered: (() => void) | undefined;

  static {
    feed = (http, input) => http.#feed(input);
    versionOf = (http) => http.#parser.startLine.slice(-8);
  }

  /** Made by an `HTTPHandler`. */
  constructor(handler: HTTPHandler, connection: RawConnection) {
    this.#handler = handler;
    this.connection = connection;
    this.#deadline.set(handler.requestTimeout);
  }

  /** The peer's address. */
  get peer(): NetAddress {
    return this.connection.peer;
  }

  /** The request's header fields. */
  get headers(): RequestHeaders {
    return this.#parser.fields;
  }

  /** Takes input. Once the head is complete, it asks for the answer. */
  dataCameIn(data: Uint8Array): void | Promise<void> {
    const skip = (size: number) => input.start += size;
    const input = { block: data, start: 0, end: data.length, skip };
    return this.#feed(input);
  }

  #feed(input: Input): void | Promise<void> {
    if (this.command || this.isAnswered) return;
    try {
      if (!this.#parse(input)) return;
      const answered = andThen(
        this.#handler.get(this, this.path, this.headers),
        (answer) => answer ? this.answer(answer) : this.#untilAnswered(),
      );
      if (isThenable(answered)) {
        return answered.catch((error) => this.#fail(error));
      }
    } catch (error) {
      this.#fail(error);
    }
  }

  /**
   * Sends the answer, in gzip if the client takes that and it is shorter.
   *
   * @example
   * ```ts
   * import { HTTPHandler, RawServer } from "@batteries/net/tracker";
   * import assert from "node:assert/strict";
   *
   * const handler = new HTTPHandler((connection) => {
   *   setTimeout(() => connection.answer({ status: 200, body: "later" }));
   *   return undefined;
   * });
   * await using server = new RawServer({ port: 0 }, handler);
   * server.serveForever();
   *
   * const reply = await fetch(`http://127.0.0.1:${server.serverAddress.port}/hi`);
   * assert.equal(await reply.text(), "later");
   * ```
   */
  answer(answer: HTTPAnswer): void | Promise<void> {
    const { body } = answer;
    const head = headOf(answer);
    const mayShrink = body.length >= MIN_COMPRESSED &&
      !/\ncontent-encoding:/i.test(head) &&
      accepts(this.headers.get("accept-encoding"), "gzip");
    if (!mayShrink) return this.#send(head, body);
    return gzip(body).then((packed) => {
      if (packed.length >= Buffer.byteLength(body)) this.#send(head, body);
      else this.#send(`${head}Content-Encoding: gzip\r\n`, packed);
    });
  }

  /** Called by the handler when the connection is lost. */
  dispose(): void {
    this.isAnswered = true;
    this.#deadline.dispose();
  }

  /** Meanwhile a client that closes its sending side doesn't end the connection. */
  #untilAnswered(): Promise<void> | undefined {
    if (!this.isAnswered) {
      return new Promise((resolve) => this.#onAnswered = resolve);
    }
  }

  #parse(input: Input): boolean {
    if (!this.#parser.feed(input)) return false;
    const { method, target } = parseRequestLine(this.#parser.startLine);
    this.command = method;
    this.path = target[0] === "/"
      ? target
      : target.replace(/^https?:\/\/[^/]*/i, "");
    if (method === "GET" || method === "HEAD") return true;
    throw new HttpError(405, "Only GET and HEAD are served");
  }

  #send(head: string, body: Uint8Array | string): void {
    if (this.isAnswered) return;
    this.isAnswered = true;
    this.connection.write(
      `${head}Content-Length: ${
        Buffer.byteLength(body)
      }\r\nConnection: close\r\n\r\n`,
    );
    if (this.command !== "HEAD") this.connection.write(body);
    this.#onAnswered?.();
  }

  #refuse(status: number, text: string): void {
    const headers = { "Content-Type": "text/plain", Allow: "GET, HEAD" };
    const body = `${text}\n`;
    this.#send(headOf({ status, headers, body }), body);
  }

  #fail(error: unknown): void {
    if (error instanceof HttpError) {
      return this.#refuse(error.status, error.message);
    }
    this.#refuse(500, "Something went wrong on the server");
    throw error;
  }
}
