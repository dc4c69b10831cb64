/**
 * Serves a site: its files, its PHP or other CGI scripts, and a proxy for its
 * API. It also runs fetch functions, WebSockets and `do_*` handlers of your own,
 * over HTTP/1.1.
 *
 * This program serves the current folder, and fetches its listing. Run it with
 * `deno run --allow-net --allow-read`. To keep serving, await `serveForever()`.
 *
 * ```ts
 * import {
 *   SimpleHTTPRequestHandler,
 *   ThreadingHTTPServer,
 * } from "@batteries/net/http_server";
 *
 * class Site extends SimpleHTTPRequestHandler {
 *   override directory = ".";
 *   override proxyByPrefix = { "/api": "http://127.0.0.1:3000" };
 * }
 * await using server = new ThreadingHTTPServer({ port: 0 }, Site);
 * server.serveForever();
 *
 * const response = await fetch(`http://127.0.0.1:${server.serverPort}/`);
 * console.log(await response.text());
 * ```
 *
 * @module
 */

export { type HeaderRule, parseHeaderRules } from "./_header_rules.ts";
export * from "./cgi_handler.ts";
export * from "./core.ts";
export * from "./simple_handler.ts";
