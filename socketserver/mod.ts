/**
 * TCP, UDP and Unix socket servers. Subclass a handler, and hand it to a server
 * that serves one request at a time, as concurrent tasks, or in processes.
 *
 * ```ts
 * import {
 *   StreamRequestHandler,
 *   ThreadingTCPServer,
 * } from "@batteries/net/socketserver";
 *
 * class Shout extends StreamRequestHandler {
 *   override async handle() {
 *     const line = await this.rfile.readLine();
 *     if (!line) return;
 *     await this.wfile.write(new TextDecoder().decode(line).toUpperCase());
 *   }
 * }
 * await new ThreadingTCPServer({ port: 9999 }, Shout).serveForever();
 * ```
 *
 * @module
 */

export type {
  Address,
  AddressInit,
  NetAddress,
  NetAddressInit,
  UnixAddress,
} from "../_internal/base/address.ts";
export type {
  Certificate,
  ConnectionOptions,
  ListenAddressInit,
  ListenOptions,
  ServerOptions,
  TlsOptions,
} from "../_internal/socket/options.ts";
export { LimitError } from "../_internal/base/errors.ts";
export { tlsInfo } from "../_internal/socket/tls_info.ts";
export type {
  ClientCertificate,
  TlsInfo,
} from "../_internal/socket/tls_stream.ts";
export type {
  LineReader,
  Reader,
  ReadOptions,
} from "../_internal/socket/reader.ts";
export type { Writer } from "../_internal/socket/write_queue.ts";
export type { HandlerClass } from "./_run_handler.ts";
export { BaseServer, type SocketServerOptions } from "./base_server.ts";
export {
  type Datagram,
  type DatagramServer,
  UDPServer,
  type UDPServerOptions,
  UnixDatagramServer,
} from "./datagram_server.ts";
export * from "./forking.ts";
export * from "./forking_options.ts";
export * from "./handlers.ts";
export {
  type StreamServer,
  TCPServer,
  UnixStreamServer,
} from "./stream_server.ts";
export * from "./threading.ts";
