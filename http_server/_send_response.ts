// Sending a web `Response` as `Deno.serve` would.

import { concat, toBytes } from "../_internal/base/bytes.ts";
import { Deadline } from "../_internal/base/deadline.ts";
import {
  defer,
  ignore,
  nextTurn,
  shouldYield,
} from "../_internal/base/turn.ts";
import { Connection } from "../_internal/socket/connection.ts";
import { watchClient } from "./_client_watch.ts";
import { hasBody } from "./_reply.ts";
import { type BaseHTTPRequestHandler, watchLogHook } from "./base_handler.ts";

/** A body that is all there, and no larger than this, is sent with a length. */
const MAX_GATHERED = 1024 * 1024;

/**
 * Only a write tells a client that left from one that closed its sending side.
 * After either, a stream that is silent for this many milliseconds is cancelled.
 */
const MAX_SILENCE = 500;

/**
 * Two facts that Deno keeps on a response and offers no API for: whether `fetch`
 * decompressed the body, and whether the body was given as a value, not a stream.
 */
function internalsOf(
  response: Response,
): { bodyDecoded?: boolean; body?: { source?: unknown } } {
  const key = Object.getOwnPropertySymbols(response)
    .find(({ description }) => description === "response");
  return key && Reflect.get(response, key) || {};
}

/** Whether Content-Encoding and Content-Length describe a body that is gone. */
function wasDecoded(response: Response, coding: string): boolean {
  return internalsOf(response).bodyDecoded ??
    (response.type !== "default" && /^(gzip|br)$/i.test(coding));
}

/** `size` is that of the whole body, if it is known. */
function sendHead(
  handler: BaseHTTPRequestHandler,
  response: Response,
  size: number | undefined,
): void {
  const { status, statusText, headers } = response;
  let isDecoded = false;
  let hasDate = false;
  let length: string | number | undefined;
  handler.sendResponseOnly(status, statusText || undefined);
  for (const [name, value] of headers) {
    hasDate ||= name === "date";
    if (name === "content-length") length = value;
    else if (name === "content-encoding" && wasDecoded(response, value)) {
      isDecoded = true;
    } else if (name !== "transfer-encoding") handler.sendHeader(name, value);
  }
  if (!hasDate) handler.sendHeader("Date", handler.dateTimeString());
  if (isDecoded) length = undefined;
  // A stream that ends short of its declared length was cut, and must look so.
  const isMistaken = length !== undefined && size !== undefined &&
    length !== String(size) &&
    (!response.body || internalsOf(response).body?.source);
  if (isMistaken || length === undefined) length = size;
  if (length !== undefined) handler.sendHeader("Content-Length", length);
  watchLogHook(handler, handler.logRequest(status));
  handler.endHeaders();
}

export async function sendResponse(
  handler: BaseHTTPRequestHandler,
  response: Response,
): Promise<void> {
  const connection = Connection.of(handler.request);
  const reader = response.body?.getReader();
  const cancel = () => void reader?.cancel().catch(ignore);
  let silence: Deadline | undefined;
  const forget = watchClient(connection, () => {
    if (connection.closed) return cancel();
    // Queued output means a slow client, and its next progress comes here again.
    silence ??= new Deadline(() =>
      connection.writer.size || connection.abort()
    );
    silence.set(MAX_SILENCE);
  });
  let isWhole = false;
  try {
    // What is ready in this turn is gathered; a slow stream's head can't wait.
    const turnEnded = new Promise<void>(defer);
    const ready: Uint8Array[] = [];
    let size = 0;
    let next = reader?.read();
    while (next && (size <= MAX_GATHERED || ready.length === 1)) {
      const result = await Promise.race([next, turnEnded]);
      if (!result) break;
      if (!result.done) ready.push(toBytes(result.value));
      size += result.value?.length || 1;
      next = result.done ? undefined : reader!.read();
    }
    next?.catch(ignore);

    const start = ready.length === 1 ? ready[0] : concat(ready);
    const sendsBody = hasBody(handler.command, response.status);
    // For HEAD and 304, a missing body says nothing of the content's size.
    const isSizeKnown = !next && (sendsBody || start.length > 0);
    sendHead(handler, response, isSizeKnown ? start.length : undefined);
    if (!sendsBody) return;
    await handler.wfile.write(start);
    for (let result; (result = await next) && !result.done;) {
      await handler.wfile.write(result.value);
      if (shouldYield()) await nextTurn();
      next = reader!.read();
    }
    if (connection.closed) throw connection.writer.failure;
    isWhole = true;
  } finally {
    forget();
    silence?.dispose();
    if (!isWhole) cancel();
  }
}
