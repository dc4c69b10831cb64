// HAProxy's PROXY protocol, versions 1 and 2: a header in which a proxy names
// the client that a connection is for. No I/O. Sections are those of HAProxy's
// doc/proxy-protocol.txt.

import { latin1 } from "../base/bytes.ts";
import { getBuiltinModule } from "../base/builtin.ts";
import { excerpt } from "../base/escape.ts";

export interface ProxyHeader {
  /** Its length in bytes. */
  size: number;
  /** Absent if the proxy speaks for itself, as in a health check. */
  addresses?: { remote: Deno.NetAddr; local: Deno.NetAddr };
}

const V1_START = "PROXY ";
const V1_MAX_SIZE = 107;
const V2_START = "\r\n\r\n\0\r\nQUIT\n";
const V2_FIXED_SIZE = 16;
/** Room for the extensions that proxies add, a client's certificate among them. */
const V2_MAX_SIZE = 16 * 1024;

function invalid(reason: string): Error {
  return new Deno.errors.InvalidData(
    `Invalid PROXY protocol header: ${reason}`,
  );
}

function addressOf(ip: string, port: number): Deno.NetAddr {
  const { SocketAddress } = getBuiltinModule("node:net");
  const hostname = ip.includes(":")
    ? new SocketAddress({ address: ip, family: "ipv6" }).address
    : ip;
  return { transport: "tcp", hostname, port };
}

/** §2.1. */
function parseText(bytes: Uint8Array): ProxyHeader | undefined {
  const text = latin1(bytes, 0, Math.min(bytes.length, V1_MAX_SIZE));
  const size = text.indexOf("\n") + 1;
  if (size === 0 && bytes.length < V1_MAX_SIZE) return undefined;
  if (size === 0) throw invalid(`it is over ${V1_MAX_SIZE} bytes`);
  const line = text.slice(0, size);
  if (/^PROXY UNKNOWN( .*)?\r\n$/.test(line)) return { size };
  const [, family, from = "", to = "", ...ports] =
    /^PROXY TCP([46]) ([\da-fA-F:.]+) ([\da-fA-F:.]+) (0|[1-9]\d*) (0|[1-9]\d*)\r\n$/
      .exec(line) ?? [];
  const { isIP } = getBuiltinModule("node:net");
  const isValid = [from, to].every((ip) => isIP(ip) === Number(family)) &&
    ports.every((port) => Number(port) <= 65535);
  if (!isValid) throw invalid(excerpt(line, V1_MAX_SIZE));
  const remote = addressOf(from, Number(ports[0]));
  return {
    size,
    addresses: { remote, local: addressOf(to, Number(ports[1])) },
  };
}

/** §2.2. */
function parseBinary(bytes: Uint8Array): ProxyHeader | undefined {
  if (bytes.length < V2_FIXED_SIZE) return undefined;
  const word = (at: number) => bytes[at] << 8 | bytes[at + 1];
  const [command, family, transport] = [
    bytes[12],
    bytes[13] >> 4,
    bytes[13] & 15,
  ];
  const size = V2_FIXED_SIZE + word(14);
  const isLocal = command === 0x20;
  if (!isLocal && (command !== 0x21 || family > 3 || transport > 2)) {
    throw invalid("its version, command or address family is unknown");
  }
  if (size > V2_MAX_SIZE) throw invalid(`it is over ${V2_MAX_SIZE} bytes`);
  if (bytes.length < size) return undefined;
  // Only families 1 and 2, IPv4 and IPv6, name a client, and only with a transport.
  if (isLocal || family === 0 || family === 3 || transport === 0) {
    return { size };
  }
  const ipSize = family === 1 ? 4 : 16;
  const portsAt = V2_FIXED_SIZE + 2 * ipSize;
  if (size < portsAt + 4) throw invalid("it is too short for its addresses");
  const [remote, local] = [0, 1].map((index) => {
    const start = V2_FIXED_SIZE + index * ipSize;
    const ip = bytes.subarray(start, start + ipSize);
    return addressOf(
      family === 1 ? ip.join(".") : ip.toHex().replace(/....(?!$)/g, "$&:"),
      word(portsAt + index * 2),
    );
  });
  return { size, addresses: { remote, local } };
}

/** The header that `bytes` start with, or `undefined` if more must come first. */
export function parseProxyHeader(bytes: Uint8Array): ProxyHeader | undefined {
  const start = latin1(bytes, 0, Math.min(bytes.length, V2_START.length));
  if (start.startsWith(V1_START)) return parseText(bytes);
  if (start === V2_START) return parseBinary(bytes);
  if (V1_START.startsWith(start) || V2_START.startsWith(start)) {
    return undefined;
  }
  throw new Deno.errors.InvalidData(
    "A peer that is listed in proxyProtocol sent no PROXY protocol header",
  );
}
