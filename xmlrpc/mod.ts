/**
 * Call XML-RPC servers such as Supervisor, rTorrent, WordPress and Odoo, or serve
 * your own functions to any XML-RPC client. This program needs `--allow-net`:
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { ServerProxy, SimpleXMLRPCServer } from "@batteries/net/xmlrpc";
 *
 * await using server = new SimpleXMLRPCServer({ port: 0 });
 * server.registerFunction((a: number, b: number) => a + b, "add");
 * server.serveForever();
 *
 * using proxy = new ServerProxy(`http://127.0.0.1:${server.serverPort}/RPC2`);
 * assert.equal(await proxy.call("add", 2, 3), 5);
 * ```
 *
 * {@link ServerProxy} also speaks HTTPS, SCGI and Unix sockets. A Unix socket needs
 * `--allow-read` and `--allow-write` too. {@link dumps} and {@link loads} write and
 * read the XML alone.
 *
 * @module
 */

export { LimitError } from "../_internal/base/errors.ts";
export type { CodecOptions, LoadsOptions } from "./_settings.ts";
export { type Caller, getCaller } from "./caller.ts";
export * from "./cgi_handler.ts";
export type { CallOptions, ServerProxyOptions } from "./client_options.ts";
export * from "./codec.ts";
export {
  type DispatcherOptions,
  type InstanceOptions,
  SimpleXMLRPCDispatcher,
} from "./dispatcher.ts";
export * from "./doc_server.ts";
export * from "./double.ts";
export * from "./errors.ts";
export * from "./methods.ts";
export * from "./request_handler.ts";
export * from "./server.ts";
export * from "./server_proxy.ts";
