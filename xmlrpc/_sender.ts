// What the client needs of whatever carries its calls.

import type { Fields } from "../_internal/http/head.ts";
import type { Gathered } from "./_body.ts";
import type { Target } from "./_target.ts";

/** One call on its way to the server. */
export interface Outgoing {
  /** Where it goes, after any redirect. */
  target: Target;
  body: Uint8Array;
  isCompressed: boolean;
  readonly signal: AbortSignal;
  /** Milliseconds that the whole call may take. */
  readonly timeout: number;
  /** The sender sets this as soon as the server could have the whole call. */
  mayHaveRun: boolean;
}

/** The server's answer, whether or not it holds an XML-RPC reply. */
export interface Incoming extends Gathered {
  status: number;
  fields: Fields;
  /** The Content-Encoding that is still to be undone. */
  coding: string | undefined;
}

export interface Sender {
  send(call: Outgoing, headers: Headers): Promise<Incoming>;
  close(): void;
}
