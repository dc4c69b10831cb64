/**
 * Write socket servers and clients as objects whose methods are called when
 * something happens: input arrives, output has room, a peer leaves. It suits
 * relays, chat rooms and other programs in which connections act on each other.
 * A socket with such methods is a channel, and its class extends
 * {@linkcode Dispatcher}.
 *
 * This program serves an echo, and tries it. Run it with
 * `deno run --allow-net=127.0.0.1 main.ts`.
 *
 * ```ts
 * import {
 *   DispatcherServer,
 *   DispatcherWithSend,
 * } from "@batteries/net/asyncore";
 * import assert from "node:assert/strict";
 *
 * class Echo extends DispatcherWithSend {
 *   override handleRead() {
 *     this.send(this.recv());
 *   }
 * }
 * class Server extends DispatcherServer {
 *   override handleAccepted(socket: Deno.Conn) {
 *     this.adopt(new Echo(socket));
 *   }
 * }
 * await using server = new Server({ port: 0 });
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * await client.write(new TextEncoder().encode("hello"));
 * await client.closeWrite();
 * assert.equal(await new Response(client.readable).text(), "hello");
 * ```
 *
 * To serve for good, give a fixed port and end with
 * `await server.serveForever()`. Clients and files need no
 * {@linkcode DispatcherServer}: {@linkcode loop} runs them. To cut the input
 * into lines or counted messages, use `@batteries/net/asynchat`.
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
