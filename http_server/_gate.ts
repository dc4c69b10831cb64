// What the file and CGI handlers do with a request before they look for a file.

import { CHALLENGE, hasLogin } from "../_internal/http/login.ts";
import { Connection } from "../_internal/socket/connection.ts";
import type { StreamServer } from "../socketserver/mod.ts";
import { checkedField } from "./_handler_fields.ts";
import { Relay, upstreamFor } from "./_proxy.ts";
import { type BaseHTTPRequestHandler, exchangeOf } from "./base_handler.ts";
import type { HTTPServerOptions } from "./server.ts";

type Handler = BaseHTTPRequestHandler<StreamServer> & {
  cors: boolean;
  auth: { username: string; password: string } | undefined;
  proxyByPrefix: Readonly<Record<string, string | URL>>;
  proxySilenceTimeout: number;
};

/** The login that the handler or its server asks for. */
export function loginOf(handler: Handler): Handler["auth"] {
  const options: HTTPServerOptions = Connection.of(handler.request).settings;
  return handler.auth ?? options.auth;
}

function answerPreflight(handler: Handler): boolean {
  if (handler.command !== "OPTIONS") return false;
  const method = handler.headers.get("access-control-request-method");
  if (!method) return false;
  const fields = handler.headers.get("access-control-request-headers");
  handler.sendResponse(204);
  handler.sendHeader("Access-Control-Allow-Methods", method);
  if (fields) handler.sendHeader("Access-Control-Allow-Headers", fields);
  handler.sendHeader(
    "Vary",
    "Access-Control-Request-Method, Access-Control-Request-Headers",
  );
  handler.endHeaders();
  return true;
}

/** Calls `next`, unless `cors`, `auth` or a proxy has the answer. */
export function gate(
  handler: Handler,
  next: () => void | Promise<void>,
): void | Promise<void> {
  if (handler.cors && answerPreflight(handler)) return;
  const auth = checkedField(handler, "auth");
  if (
    auth && !hasLogin(exchangeOf(handler).headers.get("authorization"), auth)
  ) {
    return handler.sendError(401, undefined, undefined, CHALLENGE);
  }
  const upstream = upstreamFor(handler.proxyByPrefix, handler.path);
  if (!upstream) return next();
  const timeout = checkedField(handler, "proxySilenceTimeout");
  return new Relay(handler, timeout).forward(upstream);
}
