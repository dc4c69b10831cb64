// Which HTTP proxy a target is reached through.

import type { NetAddress } from "../_internal/base/address.ts";
import { ipMatcher } from "../_internal/base/ip_ranges.ts";
import { type Target, targetOf } from "./_target.ts";

function proxyAt(url: string, source: string): Target {
  try {
    if (/^https?:\/\//i.test(url)) return targetOf(url);
    if (!url.includes("://")) return targetOf(`http://${url}`);
  } catch {
    // Its message would offer URLs that no proxy can have.
  }
  throw new TypeError(
    `Invalid ${source}: expected http://HOST:PORT or https://HOST:PORT, ` +
      "with any password percent-encoded",
  );
}

/** Whether an item of NO_PROXY stands for an address: `*`, a range, or a domain and port. */
function covers(item: string, { hostname, port }: NetAddress): boolean {
  if (/^[\da-f.:]+\/\d+$/.test(item)) {
    return ipMatcher("NO_PROXY", [item])(hostname);
  }
  const [, name = item, only = port] = /^\[(.*)\](?::(\d+))?$/.exec(item) ??
    /^\*?\.?([^:]+)(?::(\d+))?$/.exec(item) ?? [];
  return item === "*" || +only === port && `.${hostname}`.endsWith(`.${name}`);
}

/** The proxy that the `proxy` option names for a target, if any. */
export function proxyFor(
  { address, protocol }: Target,
  option: string | URL | undefined,
): Target | undefined {
  const isHttp = protocol !== "scgi" && "port" in address;
  if (!option || option === "env" && !isHttp) return undefined;
  if (!isHttp) {
    throw new TypeError("The proxy option needs an http: or https: URL");
  }
  if (option !== "env") return proxyAt(String(option), "proxy");

  const read = (name: string) =>
    Deno.env.get(name.toLowerCase()) ?? Deno.env.get(name);
  const name = `${protocol.toUpperCase()}_PROXY`;
  // In a CGI script, any visitor sets HTTP_PROXY with a header field named Proxy.
  const isForgeable = name === "HTTP_PROXY" && Deno.env.has("REQUEST_METHOD") &&
    read(name) === Deno.env.get(name);
  const url = isForgeable ? undefined : read(name);
  const exempt = read("NO_PROXY")?.toLowerCase().match(/[^\s,]+/g) ?? [];
  if (url && !exempt.some((item) => covers(item, address))) {
    return proxyAt(url, name);
  }
}
