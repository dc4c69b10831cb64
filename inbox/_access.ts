// Who may use the page and the API. No I/O.

import { excerpt } from "../_internal/base/escape.ts";
import { refuse } from "./_refuse.ts";

const LOOPBACK = /^((.+\.)?localhost\.?|127(\.\d+){3}|\[::1\])$/;

function nameOf(host: string): string {
  return host.toLowerCase().replace(/:\d*$/, "");
}

/**
 * Another site can point its own name at 127.0.0.1, and its page then counts as
 * ours (DNS rebinding). The Host field still has that name.
 */
export function checkHost({ headers }: Request, allowedHosts: string[]): void {
  // A request that the program made itself has no such field.
  const name = nameOf(headers.get("host") ?? "localhost");
  if (LOOPBACK.test(name) || allowedHosts.map(nameOf).includes(name)) return;
  const advice = "add it with --allow-host, or to the allowedHosts option";
  refuse(`The host ${excerpt(name)} is not allowed: ${advice}`, 403);
}

/** Programs other than browsers send none of these fields, and pass. */
export function isFromAnotherSite(
  { headers, url }: Request,
  allowedHosts: string[] = [],
): boolean {
  const site = headers.get("sec-fetch-site");
  if (site !== null) return site !== "same-origin" && site !== "none";
  // Browsers send that field only over HTTPS and to localhost.
  const source = headers.get("origin") ?? headers.get("referer");
  if (source === null) return false;
  // A proxy may have put its own Host in place of the one that the page is at.
  const { host, hostname } = URL.parse(source) ?? {};
  return host !== new URL(url).host &&
    !allowedHosts.some((it) => [host, hostname].includes(it.toLowerCase()));
}

/** Takes `*`, an origin, or as Mailpit does a host, which is for both schemes. */
export function parseOrigins(names: string[]): string[] {
  return names.flatMap((name) => {
    if (name === "*") return name;
    const urls = name.includes("://")
      ? [name]
      : [`http://${name}`, `https://${name}`];
    return urls.map((url) => {
      const { origin, href } = URL.parse(url) ?? {};
      if (origin && href === `${origin}/` && !url.includes("*")) return origin;
      const expected = "expected * or one like http://localhost:3000";
      throw new TypeError(`Invalid origin ${excerpt(name)}: ${expected}`);
    });
  });
}

/** The fields that let a page of one of the `origins` use the API, if it is one. */
export function corsFields(
  { headers }: Request,
  origins: string[],
): Record<string, string> | undefined {
  const origin = headers.get("origin") ?? "";
  const isNamed = origins.includes(origin);
  if (!isNamed && !origins.includes("*")) return undefined;
  return {
    "access-control-allow-origin": isNamed ? origin : "*",
    "access-control-allow-methods": "GET, POST, PUT, DELETE",
    "access-control-allow-headers":
      headers.get("access-control-request-headers") ?? "*",
    // The login that a browser remembers is not for every site to use.
    ...isNamed && { "access-control-allow-credentials": "true" },
  };
}

/** Whether a person has followed a link, whose page can't read what opens. */
export function isFollowedLink({ headers }: Request): boolean {
  return headers.get("sec-fetch-dest") === "document" &&
    headers.get("sec-fetch-user") === "?1";
}
