import { Buffer } from "node:buffer";
import { unescape } from "node:querystring";
import { type Address, resolveAddress } from "../_internal/base/address.ts";
import { requireUnix } from "../_internal/base/platform.ts";

export interface Login {
  username: string;
  password: string;
}

/** Where calls go. */
export interface Target {
  address: Address;
  protocol: "http" | "https" | "scgi";
  host: string;
  path: string;
  /** For errors: it has no credentials and no query. */
  label: string;
  login: Login | undefined;
  /** A redirect has led here, away from the origin that the login is for. */
  isLoginWithheld?: boolean;
  /** What must not be quoted from an answer. */
  secrets: Set<string>;
}

export function basicToken({ username, password }: Login): string {
  return Buffer.from(`${username}:${password}`).toString("base64");
}

/** The URL that HTTP knows a target by, also over SCGI or a Unix socket. */
export function httpUrlOf({ protocol, host, path }: Target): URL {
  return new URL(`${protocol === "https" ? "https" : "http"}://${host}${path}`);
}

/** The target of a URL that has a host. */
export function targetAt(url: URL, login?: Login): Target {
  const protocol = url.protocol.slice(0, -1) as Target["protocol"];
  const port = Number(url.port || (protocol === "https" ? 443 : 80));
  return {
    address: resolveAddress({ hostname: url.hostname, port }),
    protocol,
    host: url.host,
    path: url.pathname + url.search,
    label: `${protocol}://${url.host}${url.pathname}`,
    login,
    secrets: new Set(
      login && [basicToken(login), login.password].filter(Boolean),
    ),
  };
}

/** A host that no one would have in a name or a password. */
const PLAIN_HOST = /^(\d+(\.\d+){3}|\[.*?\]|localhost)(:\d+)?[/?]/i;

/**
 * Whether a later `@` may be the one that ends the login. A `/`, `?` or `#` in a
 * password makes a part of the login pass for the host, in `rest`.
 */
function hasStrayLogin(rest: string, hasLogin: boolean): boolean {
  if (/#.*@/s.test(rest)) return true;
  if (!rest.includes("@") || PLAIN_HOST.test(rest)) return false;
  return hasLogin || /^[^.]*:.*@|^[^/?]*:\d*[/?][^/]*[^/]@/s.test(rest);
}

/** Takes `http:`, `https:`, `unix:///SOCKET`, `scgi://HOST:PORT` and `scgi:///SOCKET`. */
export function targetOf(given: string | URL, login?: Login): Target {
  // `URL` refuses credentials without a host, and its errors quote them.
  const [, scheme = "", userinfo, rest] =
    /^([a-z]+):\/\/(?:([^/?#]*)@)?(.*)$/is.exec(String(given).trim()) ?? [];
  const kind = scheme.toLowerCase();
  const url = URL.parse(`${kind}://${rest}`);
  const isSocket = !url?.host && !!url?.pathname;
  const isValid = kind === "scgi"
    ? isSocket || url?.port
    : kind === "unix"
    ? isSocket
    : /^https?$/.test(kind) && rest[0] !== "/";
  if (!url || !isValid) {
    throw new TypeError(
      "Invalid URL: expected http://HOST, https://HOST, unix:///SOCKET, " +
        "scgi://HOST:PORT or scgi:///SOCKET, with any password percent-encoded",
    );
  }
  if (!isSocket && hasStrayLogin(rest, userinfo !== undefined)) {
    throw new TypeError(
      "Invalid URL: more than one part of it could be the host. " +
        "Percent-encode the password, and write an @ after the host as %40",
    );
  }
  const [username, ...password] = userinfo?.split(":").map(unescape) ?? [];
  if (userinfo) login ??= { username, password: password.join(":") };
  const target = targetAt(url, login);
  if (isSocket || !/^[^?#]*\//.test(rest)) target.path = `/RPC2${url.search}`;
  if (!isSocket) return target;
  requireUnix("A Unix socket");
  const address = { path: unescape(url.pathname) };
  const protocol = kind === "unix" ? "http" : "scgi";
  return { ...target, address, protocol, host: "localhost" };
}
