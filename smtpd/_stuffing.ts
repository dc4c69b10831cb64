import { Buffer } from "node:buffer";
import { latin1 } from "../_internal/bytes.ts";

/**
 * A message as it is sent after DATA, with its end. Servers differ on what a
 * bare CR, a bare LF or a NUL means, so none is left where it could end the
 * message early (RFC 5321 §2.3.8). Unstuffing drops the dot before a NUL again.
 */
export function stuff(data: Uint8Array): Uint8Array {
  const text = latin1(data)
    .replace(/\r(?!\n)|(?<!\r)\n/g, "\r\n")
    .replace(/^\0*\./gm, ".$&");
  const isEnded = text === "" || text.endsWith("\n");
  return Buffer.from(`${text}${isEnded ? "" : "\r\n"}.\r\n`, "latin1");
}
