// IP addresses as text and as bytes. Deno has nothing that gives the bytes, and
// ipaddr.js takes twenty times as long over them, on every announce.

import { getBuiltinModule } from "../_internal/base/builtin.ts";
import { scratch, view } from "../_internal/base/bytes.ts";

/** An address as proxies write it: bare, or with a port or in brackets. */
const WITH_PORT = /^\[(.*)\](?::\d+)?$|^([^:]*):\d+$/;

/** The usual spelling of an IP address, or `undefined` if it is none. */
export function normalizeIp(text: string): string | undefined {
  const ip = text.replace(WITH_PORT, "$1$2");
  if (getBuiltinModule("node:net").isIP(ip) === 0) return undefined;
  return formatIp(packIp(ip));
}

/** A valid IP address in 4 or 16 bytes. */
export function packIp(ip: string): Uint8Array {
  const address = packAddress(ip, 0);
  return view(address, 0, address.length - 2);
}

function packIpv4(ip: string, into: Uint8Array, at: number): void {
  for (let i = 0; i < ip.length; i++) {
    const code = ip.charCodeAt(i);
    if (code === 46) at++;
    else into[at] = into[at] * 10 + code - 48;
  }
}

function packIpv6(ip: string, into: Uint8Array): void {
  const [address] = ip.split("%", 1);
  const quad = /\d+\.[\d.]+$/.exec(address)?.[0];
  const halves = (quad ? address.replace(quad, "0:0") : address).split("::");
  halves.forEach((half, side) => {
    const groups = half ? half.split(":") : [];
    let at = side === 0 ? 0 : 16 - groups.length * 2;
    for (const group of groups) {
      const value = parseInt(group, 16);
      into[at++] = value >> 8;
      into[at++] = value;
    }
  });
  if (quad) packIpv4(quad, into, 12);
}

/** A valid IP address and a port, in the compact form of BEP 23 or BEP 7. */
export function packAddress(ip: string, port: number): Uint8Array {
  const bytes = scratch(ip.includes(":") ? 18 : 6);
  bytes[bytes.length - 2] = port >> 8;
  bytes[bytes.length - 1] = port;
  if (bytes.length === 6) {
    packIpv4(ip, bytes, 0);
    return bytes;
  }
  packIpv6(ip, bytes);
  const isMapped = bytes[10] === 255 && bytes[11] === 255 &&
    bytes.findIndex(Boolean) === 10;
  return isMapped ? bytes.slice(12) : bytes;
}

export function formatIp(bytes: Uint8Array): string {
  if (bytes.length === 4) return bytes.join(".");
  const groups = bytes.toHex().match(/..../g)!;
  return new URL(`http://[${groups.join(":")}]`).hostname.slice(1, -1);
}

/** What counts as one address: all of IPv4, and of IPv6 the /64 that a host is given. */
export function networkOf(ip: string): string {
  return packIp(ip).subarray(0, 8).toHex();
}
