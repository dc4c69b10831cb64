import { Buffer } from "node:buffer";
import { fromLatin1, latin1, toBytes } from "../_internal/base/bytes.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { printErr } from "../_internal/base/output.ts";
import { hasToken, TOKEN } from "../_internal/http/head.ts";
import type { Connection } from "../_internal/socket/connection.ts";
import type { FileRange } from "../_internal/socket/sendfile.ts";
import {
  unawaited,
  writableOf,
  type WriteQueue,
  type Writer,
} from "../_internal/socket/write_queue.ts";

/** What decides how a reply is framed, besides its own head. */
export interface ReplyContext {
  method: string;
  /** Both sides speak HTTP/1.1. */
  isModern: boolean;
  keepAlive: boolean;
}

export function hasBody(method: string, status: number): boolean {
  return method !== "HEAD" && status >= 200 && status !== 204 &&
    status !== 205 && status !== 304;
}

let hasWarnedOfChunks = false;

function warnOfChunks(): void {
  if (hasWarnedOfChunks) return;
  hasWarnedOfChunks = true;
  printErr(
    "Warning: a handler sent Transfer-Encoding, which is ignored. The server " +
      "adds the chunk sizes itself, so write only the data to wfile.",
  );
}

/** One reply. It frames the body, and checks it against its Content-Length. */
export class Reply implements Writer {
  state: "unsent" | "head" | "body" | "over" = "unsent";
  status = 0;
  /** Bytes of the body that have been written, without their framing. */
  size = 0;
  /** The connection can't carry another request. */
  mustClose = false;
  /** Why a write was refused. It is kept, since the handler may not await it. */
  failure: Error | undefined;

  readonly #queue: WriteQueue;
  #head = "";
  #isAscii = true;
  #length: number | undefined;
  #framing: "none" | "length" | "chunked" | "close" = "none";
  #writable: Writer["writable"] | undefined;

  constructor(queue: WriteQueue) {
    this.#queue = queue;
  }

  /** Whether the client has been promised a status. */
  get isCommitted(): boolean {
    return this.state === "body" || this.state === "over";
  }

  /** Starts the head, in place of any that has not been ended. */
  start(version: string, status: number, reason: string): void {
    if (this.isCommitted) throw new Error("The reply has already been sent");
    if (!Number.isInteger(status) || status < 100 || status > 999) {
      throw new RangeError(`Invalid status code ${status}`);
    }
    this.#isAscii = true;
    this.#head = `${version} ${status} ${this.#text(reason)}\r\n`;
    this.#length = undefined;
    this.status = status;
    this.state = "head";
  }

  addField(name: string, value: string): void {
    this.#expectHead("send a header");
    if (!TOKEN.test(name)) {
      throw new TypeError(`Invalid header name ${excerpt(name)}`);
    }
    value = this.#text(value);
    switch (name.toLowerCase()) {
      case "content-length":
        return this.#declare(value);
      case "transfer-encoding":
        return warnOfChunks();
      case "content-encoding":
      case "content-language":
      case "content-range":
      case "content-type":
        // These replies have no content to describe (RFC 9110 §6.4.1).
        if (this.status < 200 || this.status === 204) return;
        break;
      case "connection":
        if (hasToken(value, "close")) return void (this.mustClose = true);
        if (value.toLowerCase() === "keep-alive") return;
    }
    this.#head += `${name}: ${value}\r\n`;
  }

  /** Sends the head. After an interim one, another reply may start. */
  endHead({ method, isModern, keepAlive }: ReplyContext): void {
    this.#expectHead("end the headers");
    const { status } = this;
    if (status === 101 || method === "CONNECT" && (status / 100 | 0) === 2) {
      this.state = "over";
      return this.#sendHead("");
    }
    if (status < 200) {
      this.state = "unsent";
      return isModern ? this.#sendHead("") : undefined;
    }

    let fields = "";
    // Clients look for a body after a 205, so it must say that it has none.
    if (status === 205) this.#length = 0;
    if (this.#length !== undefined && status !== 204) {
      fields = `Content-Length: ${this.#length}\r\n`;
    }
    if (!hasBody(method, status)) {
      this.#framing = "none";
    } else if (this.#length !== undefined) {
      this.#framing = "length";
    } else if (isModern) {
      this.#framing = "chunked";
      fields = "Transfer-Encoding: chunked\r\n";
    } else {
      this.#framing = "close";
    }
    this.mustClose ||= !keepAlive || this.#framing === "close";
    if (this.mustClose) fields += "Connection: close\r\n";
    else if (!isModern) fields += "Connection: keep-alive\r\n";
    this.state = "body";
    this.#sendHead(fields);
  }

  write(data: Uint8Array | string): Promise<void> {
    const queue = this.#queue;
    if (this.state !== "body" || this.failure) {
      return this.#refuse(
        this.isCommitted
          ? "Cannot write: the reply is over"
          : "Cannot write: call sendResponse() and endHeaders() first",
      );
    }
    const size = typeof data === "string"
      ? Buffer.byteLength(data)
      : toBytes(data).length;
    if (size === 0 || this.#framing === "none") return queue.ready();
    if (this.size + size > (this.#length ?? Infinity)) {
      return this.#refuse(
        `The body is longer than its Content-Length of ${this.#length}`,
      );
    }
    this.size += size;
    if (this.#framing === "chunked") {
      queue.push(`${size.toString(16)}\r\n`);
      const written = queue.write(data);
      queue.push("\r\n");
      return written;
    }
    return queue.write(data);
  }

  /** Sends part of a file in place of `write`, or gives `false` if that can't be done. */
  async sendFile(connection: Connection, range: FileRange): Promise<boolean> {
    const size = range.end - range.start;
    const fits = this.#framing === "length" &&
      this.size + size <= this.#length!;
    if (!fits || this.state !== "body" || !await connection.sendFile(range)) {
      return false;
    }
    this.size += size;
    return true;
  }

  flush(): Promise<void> {
    return this.#queue.flush();
  }

  get writable(): Writer["writable"] {
    return this.#writable ??= writableOf(this);
  }

  /** Ends the body, or throws if the reply is not whole. */
  end(): void {
    if (this.failure) throw this.failure;
    if (this.state === "over") return;
    if (this.state !== "body") {
      throw new Error(
        "The handler ended without a reply: " +
          "call sendResponse() and endHeaders(), and await what comes before",
      );
    }
    const left = this.#framing === "length" ? this.#length! - this.size : 0;
    if (left > 0) {
      throw new Error(`The body is ${left} bytes short of its Content-Length`);
    }
    if (this.#framing === "chunked") this.#queue.push("0\r\n\r\n");
    this.state = "over";
  }

  /** Leaves the reply as it is. Only a close can tell the client its end. */
  abandon(): void {
    this.state = "over";
    this.mustClose = true;
  }

  #refuse(message: string): Promise<void> {
    return unawaited(Promise.reject(this.failure ??= new Error(message)));
  }

  #expectHead(action: string): void {
    if (this.state === "head") return;
    throw new Error(
      `Cannot ${action}: ` +
        (this.isCommitted ? "the head has left" : "call sendResponse() first"),
    );
  }

  #declare(value: string): void {
    if (!/^\d{1,15}$/.test(value) || +value !== (this.#length ?? +value)) {
      throw new TypeError(`Invalid Content-Length ${excerpt(value)}`);
    }
    this.#length = +value;
  }

  /** Checks text for the head, and makes it a byte string. */
  #text(text: string): string {
    if (!/[^ -~]/.test(text)) return text;
    if (/[\0\r\n]/.test(text)) {
      throw new TypeError(`CR, LF or NUL in a reply's head: ${excerpt(text)}`);
    }
    this.#isAscii = false;
    return /[\u0100-\uffff]/.test(text) ? latin1(toBytes(text)) : text;
  }

  #sendHead(lastFields: string): void {
    const head = `${this.#head}${lastFields}\r\n`;
    this.#queue.push(this.#isAscii ? head : fromLatin1(head));
  }
}
