// The command's arguments that say where it listens and where it relays to.

import { unescape } from "node:querystring";
import type { Address } from "../_internal/base/address.ts";
import { explain } from "../_internal/base/errors.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { parsePort, UsageError } from "../_internal/cli/flags.ts";
import { readSecretFile } from "../_internal/cli/server_flags.ts";
import { certificatesIn } from "../_internal/socket/certificate.ts";
import type { RemoteTls } from "./options.ts";
import type { PureProxyOptions } from "./pure_proxy.ts";

export const REMOTE_FLAGS = {
  "remote-password-file": { type: "string" },
  "remote-tls": { type: "string" },
  "remote-ca": { type: "string" },
  "allow-insecure-remote-auth": { type: "boolean" },
} as const;

interface RemoteFlags {
  "remote-password-file"?: string;
  "remote-tls"?: string;
  "remote-ca"?: string;
  "allow-insecure-remote-auth"?: boolean;
}

export function isUrl(text: string): boolean {
  return /^[a-z]+:\/\//i.test(text);
}

function parseAddress(text: string): Address {
  if (text.includes("/")) return { path: text };
  if (text.includes("@")) {
    throw new UsageError(
      "An address with a login must start with smtp:// or smtps://",
    );
  }
  const [, host, port] = /^(?:(.*):)?(\d+)$/.exec(text) ?? [];
  if (!port) {
    throw new UsageError(
      `Invalid address ${excerpt(text)}: expected HOST:PORT`,
    );
  }
  return { hostname: hostnameOf(host), port: parsePort(port) };
}

function hostnameOf(host: string | undefined): string {
  return !host || host === "localhost" ? "127.0.0.1" : host;
}

export function parseLocal(
  text: string | undefined,
  { port, bind }: { port?: string; bind?: string },
): Address {
  const address = parseAddress(text ?? "8025");
  const isTwice = text !== undefined &&
    (port !== undefined || bind !== undefined && !/^:?\d+$/.test(text));
  if (isTwice) {
    throw new UsageError(
      `Unexpected argument ${excerpt(text)}: the address is given twice`,
    );
  }
  if ("path" in address) return address;
  return {
    hostname: bind === undefined ? address.hostname : hostnameOf(bind),
    port: port === undefined ? address.port : parsePort(port),
  };
}

/** No error quotes the URL, which may hold a password. */
function parseUrl(text: string): PureProxyOptions {
  const url = URL.parse(text);
  const isValid = url && /^smtps?:$/.test(url.protocol) && url.hostname &&
    /^\/?$/.test(url.pathname + url.search + url.hash);
  if (!isValid) {
    throw new UsageError(
      "Invalid URL: expected smtp[s]://[USER[:PASS]@]HOST[:PORT], " +
        "with / ? and # in the login written as %2F %3F and %23",
    );
  }
  const isImplicit = url.protocol === "smtps:";
  const port = url.port || (isImplicit ? 465 : url.username ? 587 : 25);
  const [username, password] = [url.username, url.password].map((part) =>
    unescape(part)
  );
  return {
    remoteAddress: { hostname: url.hostname, port: Number(port) },
    remoteTls: isImplicit ? "implicit" : "opportunistic",
    remoteAuth: username || password ? { username, password } : undefined,
  };
}

function readCertificates(path: string): string[] {
  try {
    return certificatesIn("the file", Deno.readFileSync(path));
  } catch (error) {
    throw explain(error, `Cannot use --remote-ca ${path}`);
  }
}

export function parseRemote(
  text: string,
  flags: RemoteFlags,
): PureProxyOptions {
  const { "remote-password-file": file, "remote-tls": tls, "remote-ca": ca } =
    flags;
  const options = isUrl(text)
    ? parseUrl(text)
    : { remoteAddress: parseAddress(text) };
  const login = options.remoteAuth;
  if (file !== undefined) {
    if (!login || login.password) {
      throw new UsageError(
        "--remote-password-file needs a URL with a user and no password, as in smtp://USER@HOST",
      );
    }
    login.password = readSecretFile("--remote-password-file", file);
  }
  if (login && !(login.username && login.password)) {
    throw new UsageError(
      "The URL's login needs a user, and a password or --remote-password-file",
    );
  }
  if (tls !== undefined) {
    if (!/^(implicit|starttls|opportunistic|none)$/.test(tls)) {
      throw new UsageError(
        `Invalid --remote-tls ${
          excerpt(tls)
        }: expected implicit, starttls, opportunistic or none`,
      );
    }
    options.remoteTls = tls as RemoteTls;
  }
  if (ca !== undefined) {
    options.remoteCaCerts = readCertificates(ca);
    options.remoteTls ??= "starttls";
  }
  options.allowInsecureRemoteAuth = flags["allow-insecure-remote-auth"];
  return options;
}
