// The TLS flags of the subcommands that receive mail, beside the certificate's own.

import type { TlsOptions } from "../socket/options.ts";
import { UsageError } from "./flags.ts";

export const SMTP_TLS_FLAGS = {
  "implicit-tls": { type: "boolean" },
  "require-tls": { type: "boolean" },
} as const;

export const SMTP_TLS_USAGE = `\
      --implicit-tls          speak TLS from the first byte, in place of STARTTLS
      --require-tls           refuse mail until the client has started TLS`;

/** The options of an `SMTPServer` that the flags and their certificate stand for. */
export function smtpTlsOptions(
  flags: { "implicit-tls"?: boolean; "require-tls"?: boolean },
  certificate: TlsOptions | undefined,
): { tls?: TlsOptions; starttls?: TlsOptions; requireTls?: boolean } {
  const { "implicit-tls": isImplicit, "require-tls": requireTls } = flags;
  if (!certificate && (isImplicit || requireTls)) {
    throw new UsageError(
      `${isImplicit ? "--implicit-tls" : "--require-tls"} needs a ` +
        "certificate: add --tls, or --tls-cert and --tls-key",
    );
  }
  return { [isImplicit ? "tls" : "starttls"]: certificate, requireTls };
}
