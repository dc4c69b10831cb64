import { Buffer } from "node:buffer";
import { unescape } from "node:querystring";
import { type Address, resolveAddress } from "../_internal/base/address.ts";
import { requireUnix } from "../_internal/base/platform.ts";

/** Where calls go. */
export interface Target {
  address: Address;
  protocol: "http" | "https" | "scgi";
  host: string;
  path: string;
  /** For errors: it has no credentials and no query. */
  label: string;
  authorization: string | undefined;
  /** What must not be quoted from an answer. */
  secrets: string[];
}

/** Takes `http:`, `https:`, `unix:///SOCKET`, `scgi://HOST:PORT` and `scgi:///SOCKET`. */
export function targetOf(given: string | URL): Target {
  // `URL` refuses credentials without a host, and its errors quote them.
  const [, scheme = "", login, rest] =
    /^([a-z]+):\/\/(?:([^/?#]*)@)?(.*)$/is.exec(String(given).trim()) ?? [];
  const kind = scheme.toLowerCase();
  const url = URL.parse(`${kind}://${rest}`);
  const isSocket = !url?.host && !!url?.pathname;
  const isValid = kind === "scgi"
    ? isSocket || url?.port
    : kind === "unix"
    ? isSocket
    : /^https?$/.test(kind) && rest[0] !== "/";
  // A slash in a password makes the user's name pass for the host.
  const hasStrayLogin = login === undefined &&
    /^[^/?#]*:\d*[/?#][^/]*[^/]@/.test(rest);
  if (!url || !isValid || hasStrayLogin) {
    throw new TypeError(
      "Invalid URL: expected http://HOST, https://HOST, unix:///SOCKET, " +
        "scgi://HOST:PORT or scgi:///SOCKET, with any password percent-encoded",
    );
  }
  if (isSocket) requireUnix("A Unix socket");
  const [username, ...password] = login?.split(":").map(unescape) ?? [];
  const token = login &&
    Buffer.from(`${username}:${password.join(":")}`).toString("base64");
  const port = Number(url.port || (kind === "https" ? 443 : 80));
  const hasPath = !isSocket && /^[^?#]*\//.test(rest);
  return {
    address: isSocket
      ? { path: unescape(url.pathname) }
      : resolveAddress({ hostname: url.hostname, port }),
    protocol: kind === "unix" ? "http" : kind as Target["protocol"],
    host: url.host || "localhost",
    path: (hasPath ? url.pathname : "/RPC2") + url.search,
    label: `${kind}://${url.host}${url.pathname}`,
    authorization: token ? `Basic ${token}` : undefined,
    secrets: [token, password.join(":")].filter(Boolean),
  };
}
