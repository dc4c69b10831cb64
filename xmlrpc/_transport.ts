import { toBytes, utf8 } from "../_internal/base/bytes.ts";
import { LimitError, messageOf } from "../_internal/base/errors.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { gunzip, gzip, WORTH_COMPRESSING } from "../_internal/http/gzip.ts";
import { HttpError } from "../_internal/http/head.ts";
import { withDefaults } from "../_internal/socket/options.ts";
import { onAbort } from "../_internal/base/turn.ts";
import { VERSION } from "../_internal/base/version.ts";
import { CookieJar } from "./_cookies.ts";
import { type Answer, exchange } from "./_exchange.ts";
import { type Document, parse } from "./_parse.ts";
import { Pool } from "./_pool.ts";
import {
  type CodecOptions,
  type CodecSettings,
  settingsOf,
  tooLarge,
} from "./_settings.ts";
import { type Target, targetOf } from "./_target.ts";
import { writeCall } from "./_writer.ts";
import { ProtocolError } from "./errors.ts";

/** What ends a call early. The server may still run it. */
export interface CallOptions {
  /** Milliseconds until a `TimeoutError`; 0 for ever. Default: 60,000. */
  timeout?: number;
  /** Rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** Options of a `ServerProxy`. */
export interface ServerProxyOptions extends CodecOptions, CallOptions {
  /** Header fields for every call. */
  headers?: HeadersInit;
  /** Compresses large calls, which not every server takes. Replies always may be. */
  gzip?: boolean;
  /** Certificates to trust besides the system's, in PEM. */
  caCerts?: string[];
  /** Calls under way at once; more wait their turn. Default: 32. */
  maxConnections?: number;
}

const LIMITS = { timeout: 60_000, maxConnections: 32 };
const QUOTED_BODY = 1000;

/** Carries calls to one URL, each at most once. */
export class Transport {
  /** The Server field of the last answer. */
  software = "";

  readonly #target: Target;
  readonly #options: ServerProxyOptions;
  readonly #settings: CodecSettings;
  readonly #headers: Headers;
  readonly #cookies = new CookieJar();
  readonly #pool: Pool;

  constructor(url: string | URL, options: ServerProxyOptions) {
    const target = this.#target = targetOf(url);
    const { maxConnections } = withDefaults(LIMITS, options);
    this.#options = options;
    this.#settings = settingsOf(options);
    this.#pool = new Pool(target, maxConnections, options.caCerts);
    this.#headers = new Headers({
      Host: target.host,
      "User-Agent": `batteries/${VERSION}`,
      "Content-Type": "text/xml",
      "Accept-Encoding": "gzip",
      ...target.authorization && { Authorization: target.authorization },
    });
    try {
      for (const [name, value] of new Headers(options.headers)) {
        if (/^(content-length|transfer-encoding)$/.test(name)) continue;
        this.#headers.set(name, value);
      }
    } catch {
      // The error would quote the value, which may be a credential.
      throw new TypeError("The headers option holds an invalid name or value");
    }
  }

  /** Gives the result, or throws the fault. */
  async call(
    name: string,
    params: readonly unknown[],
    options: CallOptions = {},
  ): Promise<unknown> {
    const xml = writeCall(name, params, this.#settings);
    const { timeout } = withDefaults(LIMITS, {
      timeout: options.timeout ?? this.#options.timeout,
    });
    const call = new AbortController();
    const forgets = [this.#options.signal, options.signal].map((signal) =>
      onAbort(signal, () => call.abort(signal!.reason))
    );
    const timer = timeout > 0 && timeout < 2 ** 31
      ? setTimeout(() => {
        const text = `${this.#target.label} gave no reply in ${timeout} ms`;
        call.abort(new DOMException(`${text} (timeout)`, "TimeoutError"));
      }, timeout)
      : undefined;
    try {
      const { params, fault } = await this.#read(
        await this.#post(xml, call.signal),
      );
      if (fault) throw fault;
      return params.length > 1 ? params : params[0] ?? null;
    } finally {
      clearTimeout(timer);
      for (const forget of forgets) forget();
    }
  }

  close(): void {
    this.#pool.close();
  }

  /** Says what is wrong with an answer, in words that hold no credential. */
  protocolError(problem: string, answer?: Answer): ProtocolError {
    const { label, secrets } = this.#target;
    const hide = (text: string) =>
      secrets.reduce((text, secret) => text.replaceAll(secret, "***"), text);
    const start = answer?.body.subarray(0, QUOTED_BODY * 4);
    const body = hide(start ? utf8(start) : "").slice(0, QUOTED_BODY);
    const quote = body && `: ${excerpt(body.trim().replace(/\s+/g, " "), 100)}`;
    return new ProtocolError(`${label} ${hide(problem)}${quote}`, {
      url: label,
      status: answer?.status ?? 0,
      headers: new Headers(answer?.fields.entries()),
      body,
    });
  }

  async #post(xml: string, signal: AbortSignal): Promise<Answer> {
    const target = this.#target;
    const headers = new Headers(this.#headers);
    let body = toBytes(this.#settings.charset.encode(xml));
    if (this.#options.gzip && body.length > WORTH_COMPRESSING) {
      body = await gzip(body);
      headers.set("Content-Encoding", "gzip");
    }
    const connection = await this.#pool.take(signal);
    const forget = onAbort(signal, () => connection.abort());
    let answer: Answer | undefined;
    try {
      const given = headers.get("Cookie") ?? [];
      const cookies = [given, this.#cookies.pairs(Date.now())].flat();
      if (cookies.length > 0) headers.set("Cookie", cookies.join("; "));
      const { maxSize } = this.#settings;
      answer = await exchange(connection, { target, headers, body }, maxSize);
      for (const [name, value] of answer.fields.entries()) {
        if (name === "set-cookie") this.#cookies.store(value, Date.now());
      }
      this.software = answer.fields.get("server") ?? "";
      return answer;
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof LimitError) throw error;
      if (error instanceof HttpError) {
        throw this.protocolError(`gave a malformed answer (${error.message})`);
      }
      // A new error, or a server that makes this call would blame its own client.
      throw new Error(
        `The call to ${target.label} was cut off, and may have run: ` +
          messageOf(error),
        { cause: error },
      );
    } finally {
      forget();
      this.#pool.giveBack(connection, answer?.keepFor ?? 0);
    }
  }

  async #read(answer: Answer): Promise<Document> {
    const { maxSize } = this.#settings;
    const isReply = answer.status === 200;
    try {
      if (/gzip/i.test(answer.fields.get("content-encoding") ?? "")) {
        const body = await gunzip(answer.body, maxSize);
        if (!body) throw tooLarge(maxSize);
        answer.body = body;
      }
      const document = isReply && parse(answer.body, this.#settings);
      if (document && document.root === "methodResponse") return document;
    } catch (error) {
      if (isReply && error instanceof LimitError) throw error;
      if (isReply) {
        throw this.protocolError(
          `gave no valid reply (${messageOf(error)})`,
          answer,
        );
      }
    }
    throw this.protocolError(
      isReply ? "gave no <methodResponse>" : `answered ${answer.status}`,
      answer,
    );
  }
}
