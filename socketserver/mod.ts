/**
 * Serve a protocol of your own over TCP, TLS, UDP or a Unix socket. You write
 * what happens on one connection. The server accepts clients, buffers their
 * input, times them out, contains errors and stops gracefully.
 *
 * This program serves a line protocol, and tries it. Run it with
 * `deno run --allow-net=127.0.0.1 main.ts`.
 *
 * ```ts
 * import { ThreadingTCPServer } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * await using server = new ThreadingTCPServer(
 *   { port: 0 },
 *   async ({ rfile, wfile }) => {
 *     for await (const line of rfile.lines()) {
 *       await wfile.write(`${line.toUpperCase()}\n`);
 *     }
 *   },
 * );
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * await client.write(new TextEncoder().encode("hello\n"));
 * await client.closeWrite();
 * assert.equal(await new Response(client.readable).text(), "HELLO\n");
 * ```
 *
 * To serve for good, give a fixed port and end with
 * `await server.serveForever()`. Only this machine can connect until you add a
 * `hostname`, such as `"0.0.0.0"`, and allow that address. For TLS, see
 * {@linkcode TlsOptions}.
 *
 * Most programs want {@linkcode ThreadingTCPServer} or
 * {@linkcode ThreadingUDPServer}, which serve clients as concurrent tasks on
 * one thread. {@linkcode TCPServer} serves one at a time, and
 * {@linkcode ForkingTCPServer} gives each a process. A handler is a function,
 * or a subclass of {@linkcode StreamRequestHandler}. It reads from a
 * {@linkcode LineReader} and writes to a {@linkcode Writer}.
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
