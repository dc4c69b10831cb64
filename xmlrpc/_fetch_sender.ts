import { copyOf } from "../_internal/base/bytes.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { ignore, onAbort } from "../_internal/base/turn.ts";
import { Fields } from "../_internal/http/head.ts";
import { readBody } from "./_body.ts";
import type { Incoming, Outgoing, Sender } from "./_sender.ts";
import { httpUrlOf } from "./_target.ts";
import type { ServerProxyOptions } from "./client_options.ts";

type Fetch = NonNullable<ServerProxyOptions["fetch"]>;

/**
 * Why Deno's `fetch` made no connection, if that is how it failed. Its errors have
 * no code or class for that. Any other wording counts as a call that may have run.
 */
function connectFailure(error: unknown): string | undefined {
  if (error instanceof Deno.errors.NotCapable) return error.message;
  const text = messageOf(error instanceof Error && error.cause || error);
  return /client error \(Connect\): (.*)/s.exec(text)?.[1];
}

/** Carries calls through the user's `fetch`. */
export class FetchSender implements Sender {
  readonly #fetch: Fetch;
  readonly #maxSize: number;

  constructor(fetch: Fetch, maxSize: number) {
    this.#fetch = fetch;
    this.#maxSize = maxSize;
  }

  async send(call: Outgoing, headers: Headers): Promise<Incoming> {
    // The function may pay the signal no heed.
    const { promise: aborted, reject } = Promise.withResolvers<never>();
    const forget = onAbort(call.signal, () => reject(call.signal.reason));
    try {
      return await Promise.race([aborted, this.#post(call, headers)]);
    } catch (error) {
      const failure = connectFailure(error);
      if (failure === undefined) throw error;
      call.mayHaveRun = false;
      throw new Error(`Cannot connect to ${call.target.label}: ${failure}`);
    } finally {
      forget();
    }
  }

  close = ignore;

  async #post(call: Outgoing, sent: Headers): Promise<Incoming> {
    const request = new Request(httpUrlOf(call.target), {
      method: "POST",
      headers: sent,
      body: copyOf(call.body),
      signal: call.signal,
      redirect: "manual",
    });
    call.mayHaveRun = true;
    const fetch = this.#fetch;
    const { status, headers, body } = await fetch(request);
    const content = await readBody(body ?? [], status, this.#maxSize);
    const fields = new Fields();
    fields.list.push(...[...headers].flat());
    // `fetch` has undone any compression itself.
    return { status, fields, coding: undefined, ...content };
  }
}
