import { toBytes } from "../_internal/base/bytes.ts";
import { LimitError, messageOf } from "../_internal/base/errors.ts";
import { startTimer } from "../_internal/base/timer.ts";
import { onAbort } from "../_internal/base/turn.ts";
import { gzip, WORTH_COMPRESSING } from "../_internal/http/gzip.ts";
import { MalformedResponse } from "../_internal/http/response.ts";
import { Origin } from "./_origin.ts";
import type { Document } from "./_parse.ts";
import { redirectOf } from "./_redirect.ts";
import { hideQuotedSecrets, protocolError, readReply } from "./_reply.ts";
import { Semaphore } from "./_semaphore.ts";
import type { Incoming, Outgoing } from "./_sender.ts";
import type { Target } from "./_target.ts";
import { writeCall } from "./_writer.ts";
import {
  CALL_OPTIONS,
  type CallOptions,
  CLIENT_OPTIONS,
  type ClientSettings,
} from "./client_options.ts";
import { ProtocolError } from "./errors.ts";

/** The fields that a redirect may take to another origin. Any other may be a credential. */
const PUBLIC_FIELD = /^(user-agent|content-type|accept.*|connection)$/;

/** Origins that a client keeps, beside its own. */
const MAX_ORIGINS = 16;

const keyOf = ({ protocol, host }: Target) => `${protocol}://${host}`;

function fieldsIn(headers: HeadersInit | undefined): [string, string][] {
  let fields;
  try {
    fields = [...new Headers(headers)];
  } catch {
    // The error would quote the value, which may be a credential.
    throw new TypeError("The headers option holds an invalid name or value");
  }
  return fields.filter(([name]) => {
    if (!/^(content-length|transfer-encoding)$/.test(name)) return true;
    CLIENT_OPTIONS.warn(`Cannot use ${name} in headers: the client sets it`);
  });
}

function timeoutError({ mayHaveRun, target, timeout }: Outgoing): DOMException {
  const text = mayHaveRun
    ? `${target.label} gave no reply in ${timeout} ms (timeout), and the call may have run`
    : `The call to ${target.label} was not sent in ${timeout} ms (timeout)`;
  return new DOMException(text, "TimeoutError");
}

function errorFor({ mayHaveRun, target }: Outgoing, error: unknown): unknown {
  if (
    !mayHaveRun || error instanceof LimitError || error instanceof ProtocolError
  ) return error;
  if (error instanceof MalformedResponse) {
    const reason = hideQuotedSecrets(error, target);
    return protocolError(target, `gave a malformed answer (${reason})`);
  }
  // A new error, or a server that makes this call would blame its own client.
  return new Error(
    `The call to ${target.label} was cut off, and may have run: ${
      messageOf(error)
    }`,
    { cause: error },
  );
}

/** Carries calls to one URL, so that each runs at most once. */
export class Transport {
  readonly #target: Target;
  readonly #settings: ClientSettings;
  readonly #fields: [string, string][];
  readonly #home: Origin;
  /** Where redirects have led. */
  readonly #others = new Map<string, Origin>();
  readonly #running: Semaphore;
  #isClosed = false;

  constructor(target: Target, settings: ClientSettings) {
    this.#target = target;
    this.#settings = settings;
    this.#fields = fieldsIn(settings.headers);
    this.#home = new Origin(target, this.#fields, settings);
    const mayUseTls = target.protocol === "https" || settings.maxRedirects ||
      settings.proxy;
    if (settings.caCerts?.length && !mayUseTls) {
      CLIENT_OPTIONS.warn("Cannot use caCerts without an https: URL");
    }
    this.#running = new Semaphore(settings.maxConnections);
  }

  /** Gives the result, or throws the fault. */
  async call(
    name: string,
    params: readonly unknown[],
    options?: CallOptions,
  ): Promise<unknown> {
    const settings = this.#settings;
    if (options) CALL_OPTIONS.take(options);
    const xml = writeCall(name, params, settings);
    const controller = new AbortController();
    const call: Outgoing = {
      target: this.#target,
      body: toBytes(settings.charset.encode(xml)),
      isCompressed: false,
      signal: controller.signal,
      timeout: (options?.timeout ?? settings.timeout) || Infinity,
      mayHaveRun: false,
    };
    const signals = [settings.signal, options?.signal].filter((signal) =>
      !!signal
    );
    const forgets = signals.map((signal) =>
      onAbort(signal, () => controller.abort(signal.reason))
    );
    forgets.push(startTimer(call.timeout, () => controller.abort()));
    let reply: Document;
    try {
      const answer = await this.#exchange(call);
      reply = await readReply(answer, call.target, settings);
    } catch (error) {
      for (const signal of signals) signal.throwIfAborted();
      throw call.signal.aborted ? timeoutError(call) : errorFor(call, error);
    } finally {
      for (const forget of forgets) forget();
    }
    if (reply.fault) throw reply.fault;
    return reply.params.length > 1 ? reply.params : reply.params[0] ?? null;
  }

  close(): void {
    this.#isClosed = true;
    for (const origin of [this.#home, ...this.#others.values()]) origin.close();
  }

  async #exchange(call: Outgoing): Promise<Incoming> {
    if (this.#settings.gzip && call.body.length > WORTH_COMPRESSING) {
      call.body = await gzip(call.body);
      call.isCompressed = true;
    }
    await this.#running.acquire(call.signal);
    try {
      for (let left = this.#settings.maxRedirects;; left--) {
        const answer = await this.#originOf(call.target).send(call);
        const next = redirectOf(answer, call.target, this.#target, left);
        if (!next) return answer;
        call.target = next;
        call.mayHaveRun = false;
      }
    } finally {
      this.#running.release();
    }
  }

  #originOf(target: Target): Origin {
    if (target.address === this.#target.address) return this.#home;
    let origin = this.#others.get(keyOf(target));
    if (origin) return origin;
    const fields = this.#fields.filter(([name]) => PUBLIC_FIELD.test(name));
    origin = new Origin(target, fields, this.#settings);
    // A closed one still carries calls, and keeps no connection.
    if (this.#isClosed || this.#others.size >= MAX_ORIGINS) origin.close();
    else this.#others.set(keyOf(target), origin);
    return origin;
  }
}
