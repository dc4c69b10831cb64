/**
 * Sockets that call you: subclass `Dispatcher`, override its hooks, and run
 * `loop`.
 *
 * ```ts
 * import { Dispatcher, DispatcherWithSend, loop } from "@batteries/net/asyncore";
 *
 * class Echo extends DispatcherWithSend {
 *   override handleRead() {
 *     this.send(this.recv(8192));
 *   }
 * }
 * class Listener extends Dispatcher {
 *   override handleAccepted(socket: Deno.Conn) {
 *     new Echo(socket);
 *   }
 * }
 * const listener = new Listener();
 * listener.createSocket();
 * listener.bind({ port: 8080 });
 * listener.listen(128);
 * await loop();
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
  ConnectionOptions,
  ListenOptions,
  TlsOptions,
} from "../_internal/socket/options.ts";
export * from "./dispatcher.ts";
export * from "./dispatcher_with_send.ts";
export * from "./file_dispatcher.ts";
export * from "./file_wrapper.ts";
export * from "./loop.ts";
