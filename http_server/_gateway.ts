// What a script's reply and an upstream server's have in common.

import { hasToken } from "../_internal/http/head.ts";
import {
  responseFraming,
  type ResponseHead,
} from "../_internal/http/response.ts";
import type { StreamServer } from "../socketserver/mod.ts";
import { type BaseHTTPRequestHandler, exchangeOf } from "./base_handler.ts";

export type Handler = BaseHTTPRequestHandler<StreamServer>;
type Entries = [name: string, value: string][];

/** RFC 9110 §7.6.1. */
const HOP_BY_HOP =
  /^(connection|keep-alive|proxy-(authenticate|authorization|connection)|te|trailer|transfer-encoding|upgrade)$/;

/** Leaves out the fields that concern only one connection. Names are in lower case. */
export function endToEnd(fields: Entries): Entries {
  const named = fields.filter(([name]) => name === "connection").join();
  return fields.filter(([name]) =>
    !HOP_BY_HOP.test(name) && !hasToken(named, name)
  );
}

/** How the body is framed, or for HEAD and 304 how it would have been. */
export function declaredFraming(head: ResponseHead): number | "chunked" {
  return responseFraming({ ...head, status: 200 }, "GET");
}

/** Sends a head with another's status and fields, but our `Date` and `Server`. */
export function relayHead(
  handler: Handler,
  { status, reason, fields }: Omit<ResponseHead, "isHttp11">,
  framing: number | "chunked",
): void {
  handler.sendResponse(status, /^[^\0\r]+$/.test(reason) ? reason : undefined);
  for (const [name, value] of endToEnd(fields.entries())) {
    if (/^(content-length|date|server|status)$/.test(name)) continue;
    handler.sendHeader(name, value);
  }
  if (Number.isFinite(framing)) handler.sendHeader("Content-Length", framing);
  if (status === 101) {
    handler.sendHeader("Connection", "Upgrade");
    handler.sendHeader("Upgrade", fields.get("upgrade") ?? "");
  }
  handler.endHeaders();
}

/** Sends an error page, or cuts the reply short if its head has left. */
export function giveUp(handler: Handler, status: 502 | 504): void {
  const { reply } = exchangeOf(handler);
  if (reply.isCommitted) reply.abandon();
  else handler.sendError(status);
}
