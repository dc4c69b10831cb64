/**
 * XML-RPC: a server, a typed client, and the codec. It writes strictly, and reads
 * the dialects of real servers.
 *
 * ```ts
 * import { ServerProxy, SimpleXMLRPCServer } from "@batteries/net/xmlrpc";
 *
 * await using server = new SimpleXMLRPCServer({ port: 8000 });
 * server.registerFunction((a: number, b: number) => a + b, "add");
 * server.serveForever();
 *
 * using proxy = new ServerProxy("http://127.0.0.1:8000/RPC2");
 * console.log(await proxy.call("add", 2, 3));
 * ```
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
  type MethodDoc,
  SimpleXMLRPCDispatcher,
} from "./dispatcher.ts";
export * from "./doc_server.ts";
export * from "./double.ts";
export * from "./errors.ts";
export * from "./methods.ts";
export * from "./request_handler.ts";
export * from "./server.ts";
export * from "./server_proxy.ts";
