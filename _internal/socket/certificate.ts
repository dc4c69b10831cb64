// Certificates and keys as tools export them and people save them.

import type { X509Certificate } from "node:crypto";
import type { SecureContext } from "node:tls";
import { getBuiltinModule } from "../base/builtin.ts";
import { messageOf } from "../base/errors.ts";
import { decodeTextFile } from "../base/text_file.ts";
import { concat, toBytes } from "../base/bytes.ts";
import { type Certificate, TLS_OPTIONS, type TlsOptions } from "./options.ts";
import { parseCertificate } from "./trust.ts";

interface PemBlock {
  label: string;
  isEncrypted: boolean;
  /** The block, laid out as RFC 7468 §2 has it. */
  text: string;
}

/**
 * The PEM blocks among any other text. Their lines may be indented, joined, or
 * ended by a spelled-out `\n`, as happens in YAML and in environment variables.
 */
function blocksOf(pem: string | Uint8Array): PemBlock[] {
  const text = typeof pem === "string" ? pem : decodeTextFile(pem);
  // UTF-16 that was read as UTF-8 has a NUL beside each character.
  const plain = text.replaceAll("\0", "").replace(/\\[rn]/g, "\n");
  const found = plain.matchAll(
    /-----BEGIN ([A-Z\d ]+)-----(.*?)-----END \1-----/gs,
  );
  return [...found].map(([, label, body]) => ({
    label,
    isEncrypted: /ENCRYPTED/.test(label) || body.includes("Proc-Type:"),
    text: `-----BEGIN ${label}-----\n` +
      body.replace(/\s/g, "").replace(/.{1,64}/g, "$&\n") +
      `-----END ${label}-----\n`,
  }));
}

const isCertificate = ({ label }: PemBlock) => label === "CERTIFICATE";
const isKey = ({ label }: PemBlock) => label.endsWith("PRIVATE KEY");

/** Says what was given in place of the PEM that `name` should hold. */
function lacking(
  name: string,
  what: string,
  given: string | Uint8Array,
): Error {
  const [other] = blocksOf(given);
  const text = typeof given === "string" ? given : decodeTextFile(given);
  if (other?.label === "TRUSTED CERTIFICATE") {
    return new Error(
      `${name} has trust settings: drop them with "openssl x509 -in FILE"`,
    );
  }
  if (other) return new Error(`${name} has no ${what}, only "${other.label}"`);
  // DER starts with the tag of a SEQUENCE, which is the character "0".
  if (text.startsWith("0") && text.includes("\ufffd")) {
    return new Error(
      `${name} is binary (DER or PKCS #12), not PEM: convert it with ` +
        '"openssl x509 -inform der", "openssl pkey -inform der" or "openssl pkcs12 -nodes"',
    );
  }
  if (text.includes("-----BEGIN")) return new Error(`${name} is cut short`);
  if (text.trim() === "") return new Error(`${name} is empty`);
  return new Error(`${name} has no ${what}: expected the text of a PEM file`);
}

/** Each certificate in some PEM text. Throws if there is none. */
export function certificatesIn(
  name: string,
  pem: string | Uint8Array,
): string[] {
  const certificates = blocksOf(pem).filter(isCertificate);
  if (certificates.length === 0) throw lacking(name, "certificate", pem);
  return certificates.map(({ text }) => text);
}

export function hasPrivateKey(pem: string): boolean {
  return blocksOf(pem).some(isKey);
}

/** With any other key, a server starts and then fails every handshake. */
const USABLE_KEY =
  /^(rsa|ed25519|prime256v1|secp384r1|secp521r1|p-?(256|384|521))$/i;

function tidy({ cert = "", key = "" }: Certificate): Certificate {
  const [inCert, inKey] = [blocksOf(cert), blocksOf(key)];
  const keyBlock = inKey.find(isKey);
  const isSwapped = inCert.some(isKey) && inKey.some(isCertificate) &&
    !(keyBlock && inCert.some(isCertificate));
  if (isSwapped) throw new Error("cert and key are swapped");
  const chain = certificatesIn("cert", cert);
  if (!keyBlock) throw lacking("key", "private key", key);
  if (keyBlock.isEncrypted) {
    throw new Error(
      'the key is encrypted: decrypt it with "openssl pkey -in KEY -out PLAIN_KEY"',
    );
  }
  const { createPrivateKey } = getBuiltinModule("node:crypto");
  const privateKey = createPrivateKey(keyBlock.text);
  const { asymmetricKeyType: type, asymmetricKeyDetails: details } = privateKey;
  const kind = details?.namedCurve ?? type ?? "unknown";
  if (!USABLE_KEY.test(kind)) {
    throw new Error(
      `Deno's TLS can't use a key of type ${kind}, only RSA, Ed25519, P-256, P-384 and P-521`,
    );
  }
  const own = chain.find((one) =>
    parseCertificate(one).checkPrivateKey(privateKey)
  );
  if (!own) throw new Error("the key is not the certificate's");
  // The server's own certificate must lead the chain (RFC 8446 §4.4.2).
  return { cert: [...new Set([own, ...chain])].join(""), key: keyBlock.text };
}

/** A server's TLS options, checked and ready for handshakes. */
export interface LoadedTls {
  /** The default comes first. `names` are in lower case. */
  certificates: { context: SecureContext; names: string[] }[];
  clientAuthorities: X509Certificate[];
  /** The protocols, each after its length (RFC 7301 §3.1). */
  alpn: Uint8Array | undefined;
}

function namesOf(
  { subjectAltName = "", subject = "" }: X509Certificate,
): string[] {
  const names = subjectAltName.match(/(?<=(?:^|, )DNS:)[^,]+/g) ??
    subject.match(/(?<=^CN=).+/gm) ?? [];
  return names.map((name) => name.toLowerCase());
}

function encodeProtocol(name: string): Uint8Array {
  const bytes = toBytes(name);
  if (bytes.length > 0 && bytes.length < 256) {
    return Uint8Array.of(bytes.length, ...bytes);
  }
  throw new Error("each of alpnProtocols must have 1 to 255 bytes");
}

function load(options: TlsOptions): LoadedTls {
  const { otherCertificates, clientCa, alpnProtocols } = options;
  // An empty text must not turn the check off, as when a variable was not set.
  const ca = (clientCa ?? null) === null
    ? undefined
    : certificatesIn("clientCa", clientCa!);
  const certificates = [options, ...otherCertificates || []].map(tidy).map((
    pem,
  ) => ({
    context: getBuiltinModule("node:tls").createSecureContext({ ...pem, ca }),
    names: namesOf(parseCertificate(pem.cert)),
  }));
  return {
    certificates,
    clientAuthorities: ca?.map(parseCertificate) ?? [],
    alpn: alpnProtocols?.length
      ? concat(alpnProtocols.map(encodeProtocol))
      : undefined,
  };
}

/** `startTls` is given the same options for each connection, and parsing is slow. */
const loaded = new WeakMap<TlsOptions, { tls: LoadedTls; from: unknown[] }>();

/** Parses the options anew only if they have changed. Throws if they are no good. */
export function loadTls(options: TlsOptions): LoadedTls {
  if (Array.isArray(options)) {
    throw new TypeError(
      "Invalid tls: give the first certificate, with the rest as its otherCertificates",
    );
  }
  TLS_OPTIONS.nested().check(options, "tls");
  const { otherCertificates, clientCa, alpnProtocols } = options;
  const from = [options, ...otherCertificates || []].flatMap((
    { cert, key },
  ): unknown[] => [cert, key])
    .concat(clientCa, alpnProtocols);
  const known = loaded.get(options);
  if (
    known?.from.length === from.length &&
    known.from.every((one, i) => one === from[i])
  ) return known.tls;
  try {
    const tls = load(options);
    loaded.set(options, { tls, from });
    return tls;
  } catch (cause) {
    throw new TypeError(`Invalid TLS certificate or key: ${messageOf(cause)}`, {
      cause,
    });
  }
}

/**
 * The options after `replaceCertificate`. What the renewal doesn't name stays, so
 * that a new certificate can't turn `clientCa` off. Throws if they are no good.
 */
export function renewTls(old: TlsOptions, renewal: TlsOptions): TlsOptions {
  loadTls(renewal);
  const tls = {
    ...old,
    ...renewal,
    clientCa: renewal.clientCa ?? old.clientCa,
  };
  loadTls(tls);
  return tls;
}
