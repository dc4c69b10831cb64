// What the client needs of whatever carries its calls.

import { allocate, view } from "../_internal/base/bytes.ts";
import type { Fields } from "../_internal/http/head.ts";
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
  parts: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  status: number,
  maxSize: number,
): Promise<Pick<Incoming, "body" | "cutOffBy">> {
  const limit = status === 200 ? maxSize : MAX_ERROR_BODY;
  // One growing buffer, since a list of tiny chunks would take far more memory.
  let buffer = allocate(0);
  let size = 0;
  let cutOffBy: unknown;
  try {
    for await (const part of parts) {
      if (size + part.length > buffer.length) {
        const larger = allocate(Math.max(size + part.length, size * 2));
        larger.set(view(buffer, 0, size));
        buffer = larger;
      }
      buffer.set(part, size);
      if ((size += part.length) > limit) break;
    }
  } catch (error) {
    cutOffBy = error;
  }
  if (status === 200 && size > maxSize) throw tooLarge(maxSize);
  return { body: view(buffer, 0, size), cutOffBy };
}
