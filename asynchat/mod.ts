/**
 * Command-and-reply protocols on `asyncore`: input is cut at a terminator, and
 * output is queued as data or as producers.
 *
 * ```ts
 * import { AsyncChat } from "@batteries/net/asynchat";
 *
 * class Acknowledger extends AsyncChat {
 *   constructor(socket: Deno.Conn) {
 *     super(socket);
 *     this.setTerminator("\r\n");
 *   }
 *   override collectIncomingData(_data: Uint8Array) {}
 *   override foundTerminator() {
 *     this.push("ok\r\n");
 *   }
 * }
 * ```
 *
 * @module
 */

export * from "./async_chat.ts";
export * from "./fifo.ts";
export * from "./producer.ts";
