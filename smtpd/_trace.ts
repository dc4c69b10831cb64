// Received fields (RFC 5321 §4.4). No I/O.

import type { Address } from "../_internal/base/address.ts";
import { indexOf, latin1 } from "../_internal/base/bytes.ts";
import type { Settings } from "./_settings.ts";
import type { EnvelopeHead } from "./envelope.ts";

export function dateOf(time: Date): string {
  return time.toUTCString().replace("GMT", "+0000");
}

/** The names of RFC 3848 and RFC 6531 §4.3. Plain SMTP has no variants. */
function protocolOf(
  { helo, mailOptions, secure, user }: EnvelopeHead<Address>,
  lmtp = false,
): string {
  if (helo) return "SMTP";
  const prefix = mailOptions.includes("SMTPUTF8") ? "UTF8" : lmtp ? "" : "E";
  return prefix + (lmtp ? "LMTP" : "SMTP") + (secure ? "S" : "") +
    (user === undefined ? "" : "A");
}

export function receivedField(
  envelope: EnvelopeHead<Address>,
  { fqdn, lmtp }: Pick<Settings, "fqdn" | "lmtp">,
  time: Date,
): string {
  const { peer, greeting } = envelope;
  const name = greeting.slice(0, 255).replace(/[^\w.:[\]-]/g, "_");
  const origin = "path" in peer
    ? "local socket"
    : `[${peer.hostname.includes(":") ? "IPv6:" : ""}${peer.hostname}]`;
  return `Received: from ${name} (${origin})\r\n` +
    `\tby ${fqdn} with ${protocolOf(envelope, lmtp)}; ${dateOf(time)}\r\n`;
}

/** The header of a message, as a byte string. */
export function headerOf(data: Uint8Array): string {
  const end = indexOf(data, "\r\n\r\n");
  return latin1(data, 0, end < 0 ? data.length : end)
    .split(/(?:^|\n)\r?\n/, 1)[0];
}

/** How many servers a message has been through. */
export function countHops(data: Uint8Array): number {
  return headerOf(data).match(/^received:/gim)?.length ?? 0;
}
