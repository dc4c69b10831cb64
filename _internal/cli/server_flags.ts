// The flags that mean the same on every server, and their lines of `--help`.

import { explain, messageOf } from "../base/errors.ts";
import { excerpt } from "../base/escape.ts";
import { Log } from "../base/log.ts";
import { decodeTextFile } from "../base/text_file.ts";
import {
  certificatesIn,
  hasPrivateKey,
  loadTls,
} from "../socket/certificate.ts";
import type { TlsOptions } from "../socket/options.ts";
import { proxyMatcher } from "../socket/proxy_protocol.ts";
import { parseCertificate } from "../socket/trust.ts";
import { UsageError } from "./flags.ts";
import { makeThrowawayCertificate } from "./throwaway_certificate.ts";

export const SERVER_FLAGS = {
  port: { type: "string" },
  bind: { type: "string", short: "b" },
  tls: { type: "boolean" },
  "tls-cert": { type: "string", multiple: true },
  "tls-key": { type: "string", multiple: true },
  "tls-client-ca": { type: "string" },
  "proxy-protocol": { type: "string", multiple: true },
  "log-format": { type: "string" },
} as const;

export const LOGIN_FLAGS = {
  auth: { type: "string" },
  "auth-file": { type: "string" },
} as const;

export const LOGIN_HELP = `\
      --auth USER:PASS        require this login
      --auth-file FILE        the same, from a file that holds USER:PASS`;

/** Without `--port` and `--bind`, whose defaults each command gives itself. */
export const SERVER_HELP = `\
      --tls                   use TLS with a new self-signed certificate for localhost
      --tls-cert FILE         use TLS with this certificate (PEM); SIGHUP reloads it.
                              Repeat it for other names; the first is the default
      --tls-key FILE          its key, unless that is in the same file
      --tls-client-ca FILE    let in only clients that this authority has signed
      --proxy-protocol RANGE  take the client's address from a PROXY protocol header,
                              which these peers, such as 10.0.0.0/8, must send (repeatable)
      --log-format FORMAT     text (default), or json for one object a line`;

interface ServerFlags {
  bind?: string | string[];
  tls?: boolean;
  "tls-cert"?: string[];
  "tls-key"?: string[];
  "tls-client-ca"?: string;
  "proxy-protocol"?: string[];
  "log-format"?: string;
}

/** What the flags of `SERVER_FLAGS` come to, apart from the address. */
export interface ServerSettings {
  log: Log;
  proxyProtocol: string[] | undefined;
  tls: TlsOptions | undefined;
  /** Reads the certificate's files again, if it came from files. */
  rereadTls: (() => TlsOptions) | undefined;
  /** The SHA-256 fingerprint of a throwaway certificate. */
  fingerprint: string | undefined;
  /** The files that hold the certificates' keys. */
  keyFiles: string[];
}

function readPem(path: string): string {
  try {
    return decodeTextFile(Deno.readFileSync(path));
  } catch (error) {
    throw explain(error, "Cannot read the certificate or its key");
  }
}

function holdsKey(path: string): boolean {
  try {
    return hasPrivateKey(readPem(path));
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return false;
    throw error;
  }
}

/** Each certificate's file with its key's, in the order of the flags. */
function certificateFiles(
  { "tls-cert": certs = [], "tls-key": keys = [] }: ServerFlags,
): [string, string][] {
  const unused = [...keys];
  const files = certs.map((cert): [string, string | undefined] => [
    cert,
    keys.length < certs.length && holdsKey(cert) ? cert : unused.shift(),
  ]);
  if (unused.length === 0 && files.every(([, key]) => key !== undefined)) {
    return files as [string, string][];
  }
  throw new UsageError(
    "--tls-cert and --tls-key go together, unless one file holds both",
  );
}

function readTlsFlags(
  flags: ServerFlags,
  log: Log,
): Pick<ServerSettings, "tls" | "rereadTls" | "fingerprint"> {
  const files = certificateFiles(flags);
  const caFile = flags["tls-client-ca"];
  const throwaway = flags.tls && files.length === 0
    ? makeThrowawayCertificate()
    : undefined;
  const fingerprint = throwaway &&
    parseCertificate(throwaway.cert).fingerprint256;
  if (files.length === 0 && caFile === undefined) {
    return { tls: throwaway, rereadTls: undefined, fingerprint };
  }
  if (files.length === 0 && !throwaway) {
    throw new UsageError(
      "--tls-client-ca needs a certificate: add --tls, or --tls-cert and --tls-key",
    );
  }
  const rereadTls = (): TlsOptions => {
    const [first = throwaway!, ...otherCertificates] = files.map(
      ([cert, key]) => {
        const pem = { cert: readPem(cert), key: readPem(key) };
        try {
          loadTls(pem);
        } catch (error) {
          throw files.length > 1 ? explain(error, cert) : error;
        }
        return pem;
      },
    );
    const clientCa = caFile === undefined
      ? undefined
      : certificatesIn(caFile, readPem(caFile)).join("");
    return { ...first, otherCertificates, clientCa };
  };
  const tls = rereadTls();
  if (caFile) tls.onHandshakeError = (error, peer) => log.error(error, peer);
  return { tls, rereadTls, fingerprint };
}

export function readServerFlags(flags: ServerFlags): ServerSettings {
  const { "log-format": format = "text", "proxy-protocol": proxyProtocol } =
    flags;
  if (format !== "text" && format !== "json") {
    throw new UsageError(
      `Invalid --log-format ${excerpt(format)}: expected text or json`,
    );
  }
  for (const address of [flags.bind ?? []].flat()) {
    const [, host, port] = /^([^:]*|\[.*\]):(\d+)$/.exec(address) ?? [];
    if (port === undefined) continue;
    throw new UsageError(
      `--bind takes no port; did you mean --bind ${
        host || "0.0.0.0"
      } --port ${port}?`,
    );
  }
  try {
    proxyMatcher("--proxy-protocol", proxyProtocol ?? []);
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
  const log = new Log(format);
  const keyFiles = certificateFiles(flags).map(([, key]) => key);
  return { log, proxyProtocol, keyFiles, ...readTlsFlags(flags, log) };
}

/** The one line of a file that holds a secret, without the space around it. */
export function readSecretFile(flag: string, path: string): string {
  try {
    const text = decodeTextFile(Deno.readFileSync(path), true).trim();
    if (text === "") throw new Error("the file is empty");
    if (/[\r\n]/.test(text)) throw new Error("the file has more than one line");
    if (text.includes("\0")) throw new Error("the file is not plain text");
    return text;
  } catch (error) {
    throw explain(error, `Cannot use ${flag} ${path}`);
  }
}

export function readLoginFlags(
  { auth, "auth-file": file }: { auth?: string; "auth-file"?: string },
): { username: string; password: string } | undefined {
  if (auth !== undefined && file !== undefined) {
    throw new UsageError("Give --auth or --auth-file, not both");
  }
  const text = file === undefined ? auth : readSecretFile("--auth-file", file);
  if (text === undefined) return undefined;
  const colon = text.indexOf(":");
  if (colon < 1) {
    const flag = file === undefined ? "--auth" : "--auth-file";
    throw new UsageError(`Invalid ${flag}: expected USER:PASS`);
  }
  return { username: text.slice(0, colon), password: text.slice(colon + 1) };
}
