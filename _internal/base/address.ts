import { count, OptionTable, parsedBy, text } from "./options.ts";

/** Where to listen or connect over TCP or UDP. */
export interface NetAddressInit {
  /**
   * A name or an IP address. Default: `"127.0.0.1"`, which only this machine
   * can reach. To listen on every IPv4 interface, give `"0.0.0.0"`.
   */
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

/** Where a Unix socket is, for listening or connecting. */
export interface UnixAddress {
  /** The socket's file, or `""` for a peer that has none. */
  path: string;
}

/** One end of an exchange, over any transport. */
export type Address = NetAddress | UnixAddress;

/** Where to listen or connect, over any transport. */
export type AddressInit = NetAddressInit | UnixAddress;

export const ADDRESS = new OptionTable("an address", {
  hostname: text(),
  port: count(undefined, { min: 0, max: 65535 }),
  path: text(),
  // A `Deno.Addr` has this too.
  transport: parsedBy(),
});

/**
 * Fills in the default hostname, and refuses what is not an address or what has a
 * protection in it. Members that are in `options` too are checked there.
 */
export function resolveAddress(
  address: AddressInit,
  options?: object,
): Address {
  const { hostname, port, path }: Partial<NetAddress & UnixAddress> = address ??
    {};
  const isUnix = typeof path === "string";
  const isNet = Number.isInteger(port) && port! >= 0 && port! <= 65535 &&
    typeof (hostname || "") === "string";
  if (!isUnix && !isNet) {
    const shown = Object(address) === address ? ADDRESS.pick(address) : address;
    throw new TypeError(
      `Invalid address ${Deno.inspect(shown)}: ` +
        "expected { hostname?, port } with a port from 0 to 65535, or { path }",
    );
  }
  ADDRESS.checkNames(address, { beside: options });
  if (isUnix && isNet) {
    ADDRESS.warn("Cannot use port in an address that has a path");
  }
  return isUnix
    ? { path }
    : { hostname: unbracket(hostname || "127.0.0.1"), port: port! };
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
