// The one way to accept TLS.

import type { SecureContext, TLSSocket } from "node:tls";
import { getBuiltinModule } from "../base/builtin.ts";
import type { Address } from "../base/address.ts";
import { blamePeer, report } from "../base/errors.ts";
import { type LoadedTls, loadTls } from "./certificate.ts";
import type { TlsOptions } from "./options.ts";
import { type ClientCertificate, CLOSED, type TlsSide } from "./tls_stream.ts";
import {
  chainOf,
  isCurrent,
  isSignedBy,
  isVersion1,
  VERSION_1_ADVICE,
} from "./trust.ts";

/** An exact name wins over a wildcard, which stands for one label (RFC 9525 §6.3). */
function contextFor(name: string, { certificates }: LoadedTls): SecureContext {
  name = name.toLowerCase().replace(/\.$/, "");
  const having = (wanted: string) =>
    certificates.find(({ names }) => names.includes(wanted));
  return (having(name) ?? having(name.replace(/^[^.]+/, "*")) ??
    certificates[0]).context;
}

/** Who the client is. Throws unless one of the authorities vouches for it. */
function identify(
  socket: TLSSocket,
  { clientAuthorities }: LoadedTls,
): ClientCertificate {
  const chain = chainOf(socket);
  const [own] = chain;
  if (!own) throw new Error("the client has shown no certificate");
  if (isVersion1(own)) throw new Error(VERSION_1_ADVICE);
  if (!isCurrent(own)) {
    throw new Error(
      `its certificate is valid only from ${own.validFrom} to ${own.validTo}`,
    );
  }
  // A bare TLSSocket keeps the verdict to itself. Should this member go, all are refused.
  const fault = Reflect.get(socket, "ssl").verifyError();
  if (fault || !isSignedBy(chain, clientAuthorities)) {
    throw new Error(
      "clientCa has not signed its certificate for use by a client",
    );
  }
  const { subject, subjectAltName, fingerprint256 } = own;
  const commonName = [socket.getPeerCertificate().subject?.CN].flat().at(-1);
  return {
    commonName,
    subject,
    subjectAltName,
    fingerprint256,
    pem: String(own),
  };
}

/** What the start of a client's first record shows to be wrong (RFC 8446 §4.1.2). */
function faultOf(hello: Uint8Array): string | undefined {
  // 22 starts a handshake record, and a set top bit the hello of SSL 2.
  if (hello[0] !== 22 && hello[0] < 128) return "the client does not speak TLS";
  const minor = hello[hello[0] === 22 ? 10 : 4];
  if (!(minor < 3)) return undefined;
  return `the client speaks only ${
    ["SSL 3", "TLS 1.0", "TLS 1.1"][minor]
  }, and TLS 1.2 is needed`;
}

export function serverSide(options: TlsOptions, peer: Address): TlsSide {
  const tls = loadTls(options);
  const { certificates } = tls;
  const requestCert = tls.clientAuthorities.length > 0;
  return {
    isServer: true,
    open: (wire) =>
      new (getBuiltinModule("node:tls").TLSSocket)(wire, {
        isServer: true,
        secureContext: certificates[0].context,
        SNICallback: certificates.length === 1
          ? undefined
          : (name, done) => done(null, contextFor(name, tls)),
        ALPNProtocols: tls.alpn,
        requestCert,
        rejectUnauthorized: true,
      }),
    admit: (socket) => ({
      version: socket.getProtocol()!,
      serverName: Reflect.get(socket, "servername") || undefined,
      alpnProtocol: socket.alpnProtocol || undefined,
      clientCertificate: requestCert ? identify(socket, tls) : undefined,
    }),
    explain(cause, hello) {
      // A health check, which sends nothing, is no failure to tell of. Nor is our close.
      if (!hello || cause === CLOSED) return blamePeer(cause);
      const reason = faultOf(hello) ?? cause.message;
      const error = blamePeer(
        new Deno.errors.InvalidData(`The TLS handshake failed: ${reason}`, {
          cause,
        }),
      );
      report(() => options.onHandshakeError?.(error, peer));
      return error;
    },
  };
}
