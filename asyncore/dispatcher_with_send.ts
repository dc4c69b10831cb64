import { Buffer } from "node:buffer";
import { toBytes } from "../_internal/base/bytes.ts";
import { Dispatcher, streamOf } from "./dispatcher.ts";

/**
 * A dispatcher whose `send` takes everything, and sends it as the peer reads.
 *
 * @example
 * ```ts
 * import { DispatcherWithSend } from "@batteries/net/asyncore";
 *
 * class Echo extends DispatcherWithSend {
 *   override handleRead() {
 *     this.send(this.recv(8192));
 *   }
 * }
 * ```
 */
export class DispatcherWithSend extends Dispatcher {
  /**
   * Queues all of `data`, even before the connection is made. Past
   * `maxOutputSize` the channel closes, through `handleError`.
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
