// A command's arguments that say where it relays to. The inbox reads them too.

import { unescape } from "node:querystring";
import type { Address } from "../_internal/base/address.ts";
import { explain } from "../_internal/base/errors.ts";
import { excerpt } from "../_internal/base/escape.ts";
import {
  type parseFlags,
  parsePort,
  UsageError,
} from "../_internal/cli/flags.ts";
import { readSecretFile } from "../_internal/cli/server_flags.ts";
import { certificatesIn } from "../_internal/socket/certificate.ts";
import { TLS_MODES } from "./_route.ts";
import type { RemoteOptions, RemoteTls } from "./options.ts";

export const REMOTE_FLAGS = {
  "remote-password-file": { type: "string" },
  "remote-token-file": { type: "string" },
  "remote-tls": { type: "string" },
  "remote-ca": { type: "string" },
  "allow-insecure-remote-auth": { type: "boolean" },
} as const;

export const REMOTE_HELP = `\
      --remote-password-file FILE
                              the password of the URL's user
      --remote-token-file FILE
                              its OAuth token instead, read at each login
      --remote-tls MODE       starttls (required), opportunistic, implicit or none
      --remote-ca FILE        also trust these certificates (PEM)
      --allow-insecure-remote-auth
                              send the login to another machine without TLS`;

type RemoteFlags = ReturnType<typeof parseFlags<typeof REMOTE_FLAGS>>["values"];

/** The error for a flag or an argument whose value is not what was `expected`. */
export function invalid(name: string, value: string, expected: string): Error {
  const message = `Invalid ${name} ${excerpt(value)}: expected ${expected}`;
  return new UsageError(message);
}

export function isUrl(text: string): boolean {
  return /^[a-z]+:\/\//i.test(text);
}

export function parseAddress(text: string): Address {
  if (text.includes("/")) return { path: text };
  if (text.includes("@")) {
    throw new UsageError(
      "An address with a login must start with smtp:// or smtps://",
    );
  }
  const [, host, port] = /^(?:(.*):)?(\d+)$/.exec(text) ?? [];
  if (!port) throw invalid("address", text, "HOST:PORT");
  return { hostname: hostnameOf(host), port: parsePort(port) };
}

export function hostnameOf(host: string | undefined): string {
  return !host || host === "localhost" ? "127.0.0.1" : host;
}

/** No error quotes the URL, which may hold a password. */
function parseUrl(text: string): RemoteOptions {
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
  const [username, password] = [unescape(url.username), unescape(url.password)];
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

/** The URL's login, completed from the file that a flag names. */
function readLogin(
  login: RemoteOptions["remoteAuth"],
  flags: RemoteFlags,
): Pick<RemoteOptions, "remoteAuth" | "remoteOAuth"> {
  const passwordFile = flags["remote-password-file"];
  const tokenFile = flags["remote-token-file"];
  const { username = "", password } = login ?? {};
  const secrets = [password || undefined, passwordFile, tokenFile]
    .filter((secret) => secret !== undefined);
  if (!login && secrets.length === 0) return {};
  if (!username || secrets.length !== 1) {
    throw new UsageError(
      "A login needs a URL with a user, as in smtp://USER@HOST, and one of a " +
        "password in the URL, --remote-password-file and --remote-token-file",
    );
  }
  if (tokenFile === undefined) {
    const secret = password ||
      readSecretFile("--remote-password-file", passwordFile!);
    return { remoteAuth: { username, password: secret } };
  }
  const token = () => readSecretFile("--remote-token-file", tokenFile);
  token();
  return { remoteOAuth: { username, token } };
}

export function parseRemote(text: string, flags: RemoteFlags): RemoteOptions {
  const { "remote-tls": tls, "remote-ca": ca } = flags;
  const { remoteAuth, ...options }: RemoteOptions = isUrl(text)
    ? parseUrl(text)
    : { remoteAddress: parseAddress(text) };
  // It is reached at 127.0.0.1, but its certificate is for the name.
  const usesTls = (tls ?? (ca ? "starttls" : "none")) !== "none";
  if (usesTls && /^localhost:\d+$/.test(text)) options.remoteName = "localhost";
  if (tls !== undefined && !TLS_MODES.includes(tls)) {
    const expected = "implicit, starttls, opportunistic or none";
    throw invalid("--remote-tls", tls, expected);
  }
  if (tls) options.remoteTls = tls as RemoteTls;
  if (ca !== undefined) {
    options.remoteCaCerts = readCertificates(ca);
    options.remoteTls ??= "starttls";
  }
  options.allowInsecureRemoteAuth = flags["allow-insecure-remote-auth"];
  return { ...options, ...readLogin(remoteAuth, flags) };
}
