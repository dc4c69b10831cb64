/** Where to listen or connect over TCP or UDP. */
export interface NetAddressInit {
  /** A name or an IP address. The default is `127.0.0.1`. */
  hostname?: string;
  /** The port. When listening, 0 picks a free one. */
  port: number;
}

/** One end of a TCP or UDP exchange. */
export interface NetAddress {
  /** The IP address. */
  hostname: string;
  /** The port. */
  port: number;
}

/** A Unix socket. */
export interface UnixAddress {
  /** The socket's file, or `""` for a peer that has none. */
  path: string;
}

/** One end of an exchange, over any transport. */
export type Address = NetAddress | UnixAddress;

/** Where to listen or connect, over any transport. */
export type AddressInit = NetAddressInit | UnixAddress;

/** Fills in the default hostname, and refuses what is not an address. */
export function resolveAddress(address: AddressInit): Address {
  if (typeof address === "object" && address !== null) {
    if ("path" in address) return { path: address.path };
    const { hostname, port } = address;
    if (Number.isInteger(port) && port >= 0 && port <= 65535) {
      return { hostname: unbracket(hostname || "127.0.0.1"), port };
    }
  }
  throw new TypeError(
    `Invalid address ${Deno.inspect(address)}: ` +
      "expected { hostname?, port } with a port from 0 to 65535, or { path }",
  );
}

function unbracket(hostname: string): string {
  return hostname.startsWith("[") ? hostname.slice(1, -1) : hostname;
}

/** An IPv4 client of a dual-stack socket comes out as IPv4. */
function unmapIp(ip: string): string {
  return ip.startsWith("::ffff:") && ip.includes(".") ? ip.slice(7) : ip;
}

export function fromDenoAddr(addr: Deno.Addr): Address {
  return "hostname" in addr
    ? { hostname: unmapIp(addr.hostname), port: addr.port }
    : { path: "path" in addr ? addr.path ?? "" : "" };
}

export function formatAddress(address: Address): string {
  if ("path" in address) return `unix:${address.path}`;
  const { hostname, port } = address;
  return `${hostname.includes(":") ? `[${hostname}]` : hostname}:${port}`;
}

/** Whether a peer is on this machine. */
export function isLocal(address: Address): boolean {
  return "path" in address || address.hostname.startsWith("127.") ||
    address.hostname === "::1";
}
