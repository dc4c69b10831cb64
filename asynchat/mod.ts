/**
 * Speak a protocol of commands and replies, in which a message ends at a
 * delimiter or after a count of bytes. An {@linkcode AsyncChat} cuts its input
 * there, however the network has split it, and sends your replies and streams
 * in order. It is a channel of `@batteries/net/asyncore`, which accepts the
 * connections.
 *
 * This program answers each line with its length, and tries that. Run it with
 * `deno run --allow-net=127.0.0.1 main.ts`.
 *
 * ```ts
 * import { AsyncChat } from "@batteries/net/asynchat";
 * import { DispatcherServer } from "@batteries/net/asyncore";
 * import assert from "node:assert/strict";
 *
 * class LineLengths extends AsyncChat {
 *   length = 0;
 *   override handleConnect() {
 *     this.setTerminator("\n");
 *   }
 *   override collectIncomingData(data: Uint8Array) {
 *     this.length += data.length;
 *   }
 *   override foundTerminator() {
 *     this.push(`${this.length}\n`);
 *     this.length = 0;
 *   }
 * }
 * class Server extends DispatcherServer {
 *   override handleAccepted(socket: Deno.Conn) {
 *     this.adopt(new LineLengths(socket));
 *   }
 * }
 * await using server = new Server({ port: 0 });
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * await client.write(new TextEncoder().encode("one\nthree\n"));
 * await client.closeWrite();
 * assert.equal(await new Response(client.readable).text(), "3\n5\n");
 * ```
 *
 * To serve for good, give a fixed port and end with
 * `await server.serveForever()`.
 *
 * @module
 */

export * from "./async_chat.ts";
export * from "./fifo.ts";
export * from "./producer.ts";
