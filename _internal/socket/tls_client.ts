// The one way to dial TLS.

import type { PeerCertificate, TLSSocket } from "node:tls";
import { getBuiltinModule } from "../base/builtin.ts";
import { CLOSED, type TlsSide } from "./tls_stream.ts";
import {
  chainOf,
  isAmong,
  isSignedBy,
  isVersion1,
  parseCertificate,
  VERSION_1_ADVICE,
} from "./trust.ts";

export interface DialTlsOptions {
  /** The name or IP address that the certificate must have, as the user wrote it. */
  hostname: string;
  /** Certificates to trust besides Deno's, each as `certificatesIn` gives it. */
  caCerts?: readonly string[];
  /** The option or flag that gave them, for the advice in an error. */
  caOption: string;
  signal?: AbortSignal;
}

/** OpenSSL's codes for a certificate that no known authority has signed. */
const UNKNOWN_AUTHORITY = [
  "DEPTH_ZERO_SELF_SIGNED_CERT",
  "SELF_SIGNED_CERT_IN_CHAIN",
  "UNABLE_TO_GET_ISSUER_CERT",
  "UNABLE_TO_GET_ISSUER_CERT_LOCALLY",
  "UNABLE_TO_VERIFY_LEAF_SIGNATURE",
];

export function clientSide(
  { hostname, caCerts = [], caOption }: DialTlsOptions,
): TlsSide {
  const tls = getBuiltinModule("node:tls");
  const isIp = getBuiltinModule("node:net").isIP(hostname) !== 0;
  const authorities = caCerts.map(parseCertificate);
  const secureContext = tls.createSecureContext();
  // The option `ca` would replace Deno's authorities, and this adds to them.
  for (const pem of caCerts) secureContext.context.addCACert(pem);

  /** A certificate that the user has named may give its address as its common name. */
  function checkServerIdentity(
    name: string,
    shown: PeerCertificate,
  ): Error | undefined {
    const isNamed = shown.subject?.CN === name &&
      isAmong(parseCertificate(shown.raw), authorities);
    return isNamed ? undefined : tls.checkServerIdentity(name, shown);
  }

  function checkChain(socket: TLSSocket): void {
    const chain = chainOf(socket);
    if (isVersion1(chain[0])) throw new Error(VERSION_1_ADVICE);
    const claimsOne = chain.some(({ issuer }) =>
      authorities.some(({ subject }) => subject === issuer)
    );
    if (claimsOne && !isSignedBy(chain, authorities)) {
      throw new Error(
        `its certificate names an authority of ${caOption} that has not signed it`,
      );
    }
  }

  return {
    isServer: false,
    open: (socket) =>
      tls.connect({
        socket,
        secureContext,
        host: hostname,
        servername: isIp ? undefined : hostname,
        rejectUnauthorized: true,
        checkServerIdentity,
      }),
    admit(socket) {
      if (authorities.length > 0) checkChain(socket);
      return { version: socket.getProtocol()! };
    },
    explain(cause) {
      if (cause === CLOSED) return new Deno.errors.UnexpectedEof(cause.message);
      const code = Reflect.get(cause, "code");
      let reason = cause.message;
      if (UNKNOWN_AUTHORITY.includes(code)) {
        // Deno gives this code for a certificate that is out of date, too.
        const doubt = code === "UNABLE_TO_VERIFY_LEAF_SIGNATURE"
          ? ", or has expired"
          : "";
        reason =
          `its certificate is from an unknown authority${doubt}. To trust it, give it or its ` +
          `authority in ${caOption}. To use the system's authorities, set DENO_TLS_CA_STORE=system,mozilla`;
      } else if (code === "ERR_TLS_CERT_ALTNAME_INVALID") {
        reason =
          `its certificate is not for ${hostname}. To make one that is, add to "openssl req -x509" ` +
          `the flag "-addext subjectAltName=${
            isIp ? "IP" : "DNS"
          }:${hostname}"`;
      } else if (cause.constructor !== Error && cause.name in Deno.errors) {
        return cause;
      }
      return new Deno.errors.InvalidData(
        `The TLS handshake failed: ${reason}`,
        { cause },
      );
    },
  };
}
