// Checks on a peer's certificate that `node:tls` in Deno leaves out. It takes a
// certificate that it can't parse, as one of X.509 version 1, on the strength of
// its issuer's name alone. And it checks nothing when a client resumes a session,
// whose ticket may come from any server of the process.

import type { X509Certificate } from "node:crypto";
import { getBuiltinModule } from "../base/builtin.ts";
import type { TLSSocket } from "node:tls";

export function parseCertificate(pem: string | Uint8Array): X509Certificate {
  return new (getBuiltinModule("node:crypto").X509Certificate)(pem);
}

/** The peer's own certificate, then the others that came with it. */
export function chainOf(socket: TLSSocket): X509Certificate[] {
  const shown = new Set<{ raw: Uint8Array }>();
  for (
    let one = socket.getPeerCertificate(true);
    one?.raw && !shown.has(one);
    one = one.issuerCertificate
  ) {
    shown.add(one);
  }
  return [...shown].map(({ raw }) => parseCertificate(raw));
}

/** After two SEQUENCE heads, only a later version has the tag [0] (RFC 5280 §4.1). */
export function isVersion1({ raw }: X509Certificate): boolean {
  const pastHead = (at: number) =>
    at + 2 + (raw[at + 1] & 0x80 ? raw[at + 1] & 0x7f : 0);
  return raw[pastHead(pastHead(0))] !== 0xa0;
}

export const VERSION_1_ADVICE =
  'its certificate is of X.509 version 1, which Deno can\'t check. Make it anew with an extension, as by "-addext subjectAltName=DNS:NAME"';

export function isCurrent({ validFrom, validTo }: X509Certificate): boolean {
  return Date.parse(validFrom) <= Date.now() &&
    Date.now() <= Date.parse(validTo);
}

export function isAmong(
  certificate: X509Certificate,
  others: X509Certificate[],
): boolean {
  return others.some(({ fingerprint256 }) =>
    fingerprint256 === certificate.fingerprint256
  );
}

/** Whether current certificates and real signatures lead from a chain's first to an authority. */
export function isSignedBy(
  [first, ...rest]: X509Certificate[],
  authorities: X509Certificate[],
): boolean {
  const reached = new Set([first]);
  for (const one of reached) {
    if (!isCurrent(one)) continue;
    const isIssuer = (other: X509Certificate) =>
      one.issuer === other.subject && one.verify(other.publicKey);
    if (isAmong(one, authorities) || authorities.some(isIssuer)) return true;
    for (const other of rest) {
      if (other.ca && isIssuer(other)) reached.add(other);
    }
  }
  return false;
}
