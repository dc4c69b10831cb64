/**
 * Python's network-server library, rebuilt for Deno. Subclass a handler, and get
 * a working server. Each module is also an export of its own.
 *
 * ```ts
 * import { SimpleHTTPRequestHandler, ThreadingHTTPServer } from "@batteries/net";
 *
 * await new ThreadingHTTPServer({ port: 8000 }, SimpleHTTPRequestHandler)
 *   .serveForever();
 * ```
 *
 * @module
 */

export * from "./asynchat/mod.ts";
export * from "./asyncore/mod.ts";
export * from "./http_server/mod.ts";
export * from "./pipes/mod.ts";
export * from "./smtpd/mod.ts";
export * from "./socketserver/mod.ts";
export * from "./tracker/mod.ts";
export * from "./xmlrpc/mod.ts";
