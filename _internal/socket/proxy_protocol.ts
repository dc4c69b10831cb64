import type { Address } from "../base/address.ts";
import { view } from "../base/bytes.ts";
import { Deadline } from "../base/deadline.ts";
import { ipMatcher } from "../base/ip_ranges.ts";
import type { Connection } from "./connection.ts";
import { parseProxyHeader } from "./proxy_header.ts";

/** Tells whether a peer is among `ranges`, where `"unix"` is any Unix socket's. */
export function proxyMatcher(
  name: string,
  ranges: readonly string[],
): (peer: Address) => boolean {
  if (!Array.isArray(ranges)) {
    throw new TypeError(
      `Invalid ${name} ${
        Deno.inspect(ranges)
      }: expected a list of IP addresses or ranges`,
    );
  }
  const matches = ipMatcher(name, ranges.filter((range) => range !== "unix"));
  return (peer) =>
    "path" in peer ? ranges.includes("unix") : matches(peer.hostname);
}

/**
 * Reads a proxy's header, and gives the connection the client's address. Returns
 * `false` if the proxy left or stalled first, and throws if the header is wrong.
 */
export async function readProxyHeader(
  connection: Connection,
): Promise<boolean> {
  const { reader } = connection;
  const deadline = new Deadline(() => connection.abort());
  deadline.set(connection.settings.handshakeTimeout);
  try {
    while (await reader.fill().catch(() => false)) {
      const header = parseProxyHeader(
        view(reader.block, reader.start, reader.end),
      );
      if (!header) continue;
      reader.skip(header.size);
      connection.setProxiedAddresses(header.addresses);
      return true;
    }
    return false;
  } finally {
    deadline.dispose();
  }
}
