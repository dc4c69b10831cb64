/**
 * HTTP/1.1 servers: `do_*` handlers, static files, CGI, and fetch functions.
 *
 * ```ts
 * import {
 *   BaseHTTPRequestHandler,
 *   ThreadingHTTPServer,
 * } from "@batteries/net/http_server";
 *
 * class Hello extends BaseHTTPRequestHandler {
 *   override protocolVersion = "HTTP/1.1";
 *   async do_GET() {
 *     this.sendResponse(200);
 *     this.endHeaders();
 *     await this.wfile.write(`You asked for ${this.path}\n`);
 *   }
 * }
 * await new ThreadingHTTPServer({ port: 8000 }, Hello).serveForever();
 * ```
 *
 * @module
 */

export { type HeaderRule, parseHeaderRules } from "./_header_rules.ts";
export * from "./cgi_handler.ts";
export * from "./core.ts";
export * from "./simple_handler.ts";
