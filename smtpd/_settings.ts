import { excerpt } from "../_internal/base/escape.ts";
import { quietHostname } from "../_internal/base/host.ts";
import { withDefaults } from "../_internal/socket/options.ts";
import { loadCertificate } from "../_internal/socket/certificate.ts";
import type { Budget } from "./_budget.ts";
import type { SMTPServerOptions } from "./options.ts";

const LIMITS = {
  dataSizeLimit: 32 * 1024 * 1024,
  maxBufferedSize: 512 * 1024 * 1024,
  maxCommandLength: 2048,
  maxRecipients: 1000,
  maxErrors: 20,
  maxAuthFailures: 3,
};

/** A server's options, checked and filled in. */
export type Settings =
  & Omit<SMTPServerOptions, "dataSizeLimit">
  & typeof LIMITS
  & {
    fqdn: string;
    /** A proxy offers X-HOPS, by which proxies notice a circle before a message flows. */
    isProxy?: boolean;
    /** Whether the server overrides `authenticate`. */
    checksLogins(): boolean;
  };

export function settingsOf(
  options: SMTPServerOptions,
  checksLogins: () => boolean,
): Settings {
  const { fqdn = quietHostname(), starttls, dataSizeLimit } = options;
  if (options.decodeData && options.enableSMTPUTF8) {
    throw new TypeError("decodeData and enableSMTPUTF8 can't both be set");
  }
  if (options.requireTls && !starttls && !options.tls) {
    throw new TypeError("requireTls needs a certificate in starttls or tls");
  }
  if (!/^[!-~]+$/.test(fqdn)) {
    throw new TypeError(`Invalid fqdn ${excerpt(fqdn)}: expected a host name`);
  }
  if (starttls) loadCertificate(starttls);
  const limits = withDefaults(LIMITS, {
    ...options,
    dataSizeLimit: dataSizeLimit === null ? 0 : dataSizeLimit,
  });
  if (
    options.maxBufferedSize === undefined && limits.dataSizeLimit < Infinity
  ) {
    limits.maxBufferedSize = Math.max(
      limits.maxBufferedSize,
      limits.dataSizeLimit,
    );
  }
  limits.dataSizeLimit ||= Infinity;
  return { ...options, ...limits, fqdn, checksLogins };
}

/**
 * The key of what a server shares with its channels. They get the server alone,
 * and a name could clash with a field of a user's subclass.
 */
export const SHARED: unique symbol = Symbol("shared");

export interface Shared<Channel> {
  settings: Settings;
  budget: Budget;
  /** Called before the server's hook gets a message. */
  onMessage?(channel: Channel): void;
  /** Called when a transaction is over, however that comes about. */
  onTransactionEnd?(channel: Channel): void;
}
