import { Buffer } from "node:buffer";
import { toBytes } from "../_internal/base/bytes.ts";
import { Dispatcher, streamOf } from "./dispatcher.ts";

/**
 * A channel whose `send` takes everything, and sends it as the peer reads.
 * Extend it unless you want to keep unsent output yourself.
 *
 * @example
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
 * await client.write(new TextEncoder().encode("echo"));
 * await client.closeWrite();
 * assert.equal(await new Response(client.readable).text(), "echo");
 * ```
 */
export class DispatcherWithSend extends Dispatcher {
  /**
   * Queues all of `data`, even before the connection is made. Past
   * `maxOutputSize` the channel closes, through `handleError`.
   *
   * @example
   * ```ts
   * import { DispatcherWithSend, loop } from "@batteries/net/asyncore";
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new TCPServer(
   *   { port: 0 },
   *   ({ rfile }) => rfile.readAll(),
   * );
   * server.serveForever();
   *
   * const client = new DispatcherWithSend();
   * client.createSocket();
   * client.connect(server.serverAddress);
   * assert.equal(client.send(new Uint8Array(1_000_000)), 1_000_000);
   * client.close();
   * await loop();
   * ```
   */
  override send(data: Uint8Array | string): number {
    const port = streamOf(this);
    if (!port) return super.send(data);
    const size = typeof data === "string"
      ? Buffer.byteLength(data)
      : toBytes(data).length;
    if (!port.checkRoom(size)) return 0;
    port.queue(data);
    return size;
  }
}
