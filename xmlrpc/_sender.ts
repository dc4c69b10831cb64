// What the client needs of whatever carries its calls.

import type { Fields } from "../_internal/http/head.ts";
import { gather, type Parts } from "./_gather.ts";
import { tooLarge } from "./_settings.ts";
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
export interface Incoming {
  status: number;
  fields: Fields;
  /** Unless the status is 200, it may be only the start. */
  body: Uint8Array;
  /** The Content-Encoding that is still to be undone. */
  coding: string | undefined;
  /** What ended the body before its framing did, if anything. */
  cutOffBy: unknown;
}

export interface Sender {
  send(call: Outgoing, headers: Headers): Promise<Incoming>;
  close(): void;
}

/** Bytes that are read of an error's page: enough for a fault with a long trace. */
const MAX_ERROR_BODY = 1024 * 1024;

/** Gathers a body, and keeps what has come if the rest fails to. */
export async function readBody(
  parts: Parts,
  status: number,
  maxSize: number,
): Promise<Pick<Incoming, "body" | "cutOffBy">> {
  const read = await gather(parts, status === 200 ? maxSize : MAX_ERROR_BODY);
  if (status === 200 && read.body.length > maxSize) throw tooLarge(maxSize);
  return read;
}
