/**
 * Sockets that call you: subclass `Dispatcher`, override its hooks, and run a
 * `DispatcherServer` or `loop`.
 *
 * ```ts
 * import { DispatcherServer, DispatcherWithSend } from "@batteries/net/asyncore";
 *
 * class Echo extends DispatcherWithSend {
 *   override handleRead() {
 *     this.send(this.recv(8192));
 *   }
 * }
 * class EchoServer extends DispatcherServer {
 *   override handleAccepted(socket: Deno.Conn) {
 *     this.adopt(new Echo(socket));
 *   }
 * }
 * await new EchoServer({ port: 7007 }).serveForever();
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
export { tlsInfo } from "../_internal/socket/tls_info.ts";
export type {
  ClientCertificate,
  TlsInfo,
} from "../_internal/socket/tls_stream.ts";
export { type ChannelMap, Dispatcher, socketMap } from "./dispatcher.ts";
export * from "./dispatcher_with_send.ts";
export * from "./file_dispatcher.ts";
export * from "./file_wrapper.ts";
export * from "./loop.ts";
export * from "./server.ts";
