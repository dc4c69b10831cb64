import { toBytes } from "../_internal/base/bytes.ts";
import { LimitError, messageOf } from "../_internal/base/errors.ts";
import { onAbort } from "../_internal/base/turn.ts";
import { VERSION } from "../_internal/base/version.ts";
import { gzip, WORTH_COMPRESSING } from "../_internal/http/gzip.ts";
import { withDefaults } from "../_internal/socket/options.ts";
import { CookieJar } from "./_cookies.ts";
import { Dialer } from "./_dialer.ts";
import { FetchSender } from "./_fetch_sender.ts";
import type { Document } from "./_parse.ts";
import { Pool } from "../_internal/http/pool.ts";
import { hideSecrets, protocolError, readReply } from "./_reply.ts";
import { MalformedResponse } from "../_internal/http/response.ts";
import { Semaphore } from "../_internal/http/semaphore.ts";
import type { Outgoing, Sender } from "./_sender.ts";
import { type CodecSettings, settingsOf } from "./_settings.ts";
import { SocketSender } from "./_socket_sender.ts";
import type { Target } from "./_target.ts";
import { writeCall } from "./_writer.ts";
import type { CallOptions, ServerProxyOptions } from "./client_options.ts";
import { ProtocolError } from "./errors.ts";

const LIMITS = { timeout: 60_000, maxConnections: 32 };

function senderFor(
  target: Target,
  { fetch, caCerts }: ServerProxyOptions,
  maxSize: number,
): Sender {
  if (!fetch) {
    const dialer = new Dialer(target, caCerts);
    const pool = new Pool((signal) => dialer.dial(signal));
    return new SocketSender(target, pool, maxSize);
  }
  if (target.protocol === "scgi" || "path" in target.address) {
    throw new TypeError("The fetch option needs an http: or https: URL");
  }
  if (caCerts) {
    throw new TypeError(
      "With the fetch option, give caCerts to Deno.createHttpClient",
    );
  }
  return new FetchSender(target, fetch, maxSize);
}

/** The header fields of every call. */
function headersFor(target: Target, options: ServerProxyOptions): Headers {
  const headers = new Headers({
    ...!options.fetch && { Host: target.host, "Accept-Encoding": "gzip" },
    "User-Agent": `batteries/${VERSION}`,
    "Content-Type": "text/xml",
    ...target.authorization && { Authorization: target.authorization },
  });
  try {
    for (const [name, value] of new Headers(options.headers)) {
      if (/^(content-length|transfer-encoding)$/.test(name)) continue;
      headers.set(name, value);
    }
  } catch {
    // The error would quote the value, which may be a credential.
    throw new TypeError("The headers option holds an invalid name or value");
  }
  if (options.keepAlive === false) headers.set("Connection", "close");
  return headers;
}

/** Carries calls to one URL, each at most once. */
export class Transport {
  readonly #target: Target;
  readonly #options: ServerProxyOptions;
  readonly #settings: CodecSettings;
  readonly #headers: Headers;
  readonly #cookies = new CookieJar();
  readonly #running: Semaphore;
  readonly #sender: Sender;

  constructor(target: Target, options: ServerProxyOptions) {
    this.#target = target;
    this.#options = options;
    this.#settings = settingsOf(options);
    this.#headers = headersFor(target, options);
    this.#running = new Semaphore(withDefaults(LIMITS, options).maxConnections);
    this.#sender = senderFor(target, options, this.#settings.maxSize);
  }

  /** Gives the result, or throws the fault. */
  async call(
    name: string,
    params: readonly unknown[],
    options: CallOptions = {},
  ): Promise<unknown> {
    const { timeout } = withDefaults(LIMITS, {
      timeout: options.timeout ?? this.#options.timeout,
    });
    const xml = writeCall(name, params, this.#settings);
    const controller = new AbortController();
    const call: Outgoing = {
      headers: new Headers(this.#headers),
      body: toBytes(this.#settings.charset.encode(xml)),
      signal: controller.signal,
      timeout: timeout || Infinity,
      mayHaveRun: false,
    };
    const signals = [this.#options.signal, options.signal];
    const forgets = signals.map((signal) =>
      onAbort(signal, () => controller.abort(signal!.reason))
    );
    const timer = timeout > 0 && timeout < 2 ** 31
      ? setTimeout(() => controller.abort(), timeout)
      : undefined;
    let reply: Document;
    try {
      reply = await this.#exchange(call);
    } catch (error) {
      for (const signal of signals) signal?.throwIfAborted();
      throw call.signal.aborted
        ? this.#timeoutError(call, timeout)
        : this.#errorFor(call, error);
    } finally {
      clearTimeout(timer);
      for (const forget of forgets) forget();
    }
    if (reply.fault) throw reply.fault;
    return reply.params.length > 1 ? reply.params : reply.params[0] ?? null;
  }

  close(): void {
    this.#sender.close();
  }

  async #exchange(call: Outgoing): Promise<Document> {
    const { headers } = call;
    if (this.#options.gzip && call.body.length > WORTH_COMPRESSING) {
      call.body = await gzip(call.body);
      headers.set("Content-Encoding", "gzip");
    }
    await this.#running.acquire(call.signal);
    let answer;
    try {
      const cookies = [
        headers.get("Cookie") ?? [],
        this.#cookies.pairs(Date.now()),
      ].flat();
      if (cookies.length > 0) headers.set("Cookie", cookies.join("; "));
      answer = await this.#sender.send(call);
      for (const [name, value] of answer.fields.entries()) {
        if (name === "set-cookie") this.#cookies.store(value, Date.now());
      }
    } finally {
      this.#running.release();
    }
    return readReply(answer, this.#target, this.#settings);
  }

  #timeoutError({ mayHaveRun }: Outgoing, timeout: number): DOMException {
    const { label } = this.#target;
    const text = mayHaveRun
      ? `${label} gave no reply in ${timeout} ms (timeout), and the call may have run`
      : `The call to ${label} was not sent in ${timeout} ms (timeout)`;
    return new DOMException(text, "TimeoutError");
  }

  #errorFor({ mayHaveRun }: Outgoing, error: unknown): unknown {
    const target = this.#target;
    if (error instanceof MalformedResponse) {
      return protocolError(
        target,
        `gave a malformed answer (${error.message})`,
      );
    }
    if (
      !mayHaveRun || error instanceof LimitError ||
      error instanceof ProtocolError
    ) return error;
    // A new error, or a server that makes this call would blame its own client.
    return new Error(
      `The call to ${target.label} was cut off, and may have run: ` +
        hideSecrets(messageOf(error), target),
      { cause: error },
    );
  }
}
