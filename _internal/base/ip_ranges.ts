import { getBuiltinModule } from "./builtin.ts";
import { excerpt } from "./escape.ts";

/**
 * Tells whether an IP address is among some addresses and CIDR ranges. `name` is
 * the option that they came from, for the error if one is invalid.
 */
export function ipMatcher(
  name: string,
  ranges: readonly string[] = [],
): (ip: string) => boolean {
  if (ranges.length === 0) return () => false;
  const list = new (getBuiltinModule("node:net").BlockList)();
  const familyOf = (ip: string) => ip.includes(":") ? "ipv6" : "ipv4";
  for (const range of ranges) {
    const [, ip = "", bits] = /^([^/]+)(?:\/(\d+))?$/.exec(range) ?? [];
    try {
      if (bits === undefined) list.addAddress(ip, familyOf(ip));
      else list.addSubnet(ip, Number(bits), familyOf(ip));
    } catch {
      throw new TypeError(
        `Invalid ${name} ${excerpt(range)}: expected an IP address or a range`,
      );
    }
  }
  return (ip) => list.check(ip, familyOf(ip));
}
