// Received fields (RFC 5321 §4.4). No I/O.

import type { Address } from "../_internal/base/address.ts";
import type { Settings } from "./_settings.ts";
import type { EnvelopeHead } from "./envelope.ts";

export function dateOf(time: Date): string {
  return time.toUTCString().replace("GMT", "+0000");
}

/** RFC 5321 §4.1.3. */
export function addressLiteral(ip: string): string {
  return `[${ip.includes(":") ? "IPv6:" : ""}${ip}]`;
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
  const name = greeting.slice(0, 255).replace(/[^\w.:[\]-]/g, "_") || "unknown";
  const origin = "path" in peer
    ? "local socket"
    : addressLiteral(peer.hostname);
  return `Received: from ${name} (${origin})\r\n` +
    `\tby ${fqdn} with ${protocolOf(envelope, lmtp)}; ${dateOf(time)}`;
}
