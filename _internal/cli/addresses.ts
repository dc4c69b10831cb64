import { type Address, formatAddress } from "../base/address.ts";

function interfaceAddresses(): string[] {
  const { state } = Deno.permissions.querySync({
    name: "sys",
    kind: "networkInterfaces",
  });
  try {
    if (state !== "granted") return [];
    return Deno.networkInterfaces().map(({ address }) => address);
  } catch {
    // A sandbox, such as systemd's, may forbid the question.
    return [];
  }
}

/**
 * Where a server can be reached, each as `host:port`. No client can open a
 * wildcard, so that gives loopback, then this machine's other addresses if they
 * may be asked for without a prompt.
 */
export function reachableAddresses(address: Address): string[] {
  if ("path" in address || !["0.0.0.0", "::"].includes(address.hostname)) {
    return [formatAddress(address)];
  }
  const hasIpv6 = address.hostname === "::";
  const others = interfaceAddresses()
    .filter((ip) => hasIpv6 || !ip.includes(":"))
    .filter((ip) => !/^(127\.|169\.254\.|fe80:|::1$)/i.test(ip));
  return [hasIpv6 ? "::1" : "127.0.0.1", ...new Set(others)]
    .map((hostname) => formatAddress({ hostname, port: address.port }));
}
