// Who may use the page and the API. No I/O.

import { excerpt } from "../_internal/base/escape.ts";
import { HttpError } from "../_internal/http/head.ts";

const LOOPBACK = /^((.+\.)?localhost\.?|127(\.\d+){3}|\[::1\])$/;

/**
 * Another site can point its own name at 127.0.0.1, and its page then counts as
 * ours (DNS rebinding). The Host field still has that name.
 */
export function checkHost({ headers }: Request, allowedHosts: string[]): void {
  const nameOf = (host: string) => host.toLowerCase().replace(/:\d*$/, "");
  // A request that the program made itself has no such field.
  const name = nameOf(headers.get("host") ?? "localhost");
  if (LOOPBACK.test(name) || allowedHosts.map(nameOf).includes(name)) return;
  throw new HttpError(
    403,
    `The host ${excerpt(name)} is not allowed: add it with --allow-host, ` +
      "or to the allowedHosts option",
  );
}

/** Programs other than browsers send none of these fields, and pass. */
export function isFromAnotherSite({ headers, url }: Request): boolean {
  const site = headers.get("sec-fetch-site");
  if (site !== null) return site !== "same-origin" && site !== "none";
  // Browsers send that field only over HTTPS and to localhost.
  const source = headers.get("origin") ?? headers.get("referer");
  return source !== null && URL.parse(source)?.host !== new URL(url).host;
}

/** Whether a person has followed a link, whose page can't read what opens. */
export function isFollowedLink({ headers }: Request): boolean {
  return headers.get("sec-fetch-dest") === "document" &&
    headers.get("sec-fetch-user") === "?1";
}
