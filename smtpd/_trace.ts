// Received fields (RFC 5321 §4.4). No I/O.

import type { Address } from "../_internal/base/address.ts";
import { indexOf, latin1 } from "../_internal/base/bytes.ts";
import type { Settings } from "./_settings.ts";
import type { Envelope } from "./envelope.ts";

export function receivedField(
  { peer, greeting, secure, user }: Envelope<Address>,
  { fqdn, lmtp }: Pick<Settings, "fqdn" | "lmtp">,
  time: Date,
): string {
  const name = greeting.slice(0, 255).replace(/[^\w.:[\]-]/g, "_");
  const origin = "path" in peer
    ? "local socket"
    : `[${peer.hostname.includes(":") ? "IPv6:" : ""}${peer.hostname}]`;
  // RFC 3848.
  const protocol = (lmtp ? "LMTP" : "ESMTP") + (secure ? "S" : "") +
    (user === undefined ? "" : "A");
  const date = time.toUTCString().replace("GMT", "+0000");
  return `Received: from ${name} (${origin})\r\n` +
    `\tby ${fqdn} with ${protocol}; ${date}\r\n`;
}

/** How many servers a message has been through. */
export function countHops(data: Uint8Array): number {
  const end = indexOf(data, "\r\n\r\n");
  const [head] = latin1(data, 0, end < 0 ? data.length : end)
    .split(/(?:^|\n)\r?\n/, 1);
  return head.match(/^received:/gim)?.length ?? 0;
}
