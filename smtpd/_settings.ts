import { excerpt } from "../_internal/base/escape.ts";
import { quietHostname } from "../_internal/base/host.ts";
import type { LoopServer } from "../_internal/loop_server.ts";
import { withDefaults } from "../_internal/socket/options.ts";
import { loadCertificate } from "../_internal/socket/tls.ts";
import type { SMTPServerOptions } from "./options.ts";

const LIMITS = {
  dataSizeLimit: 32 * 1024 * 1024,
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
  };

export function settle(options: SMTPServerOptions): Settings {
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
  limits.dataSizeLimit ||= Infinity;
  return { ...options, ...limits, fqdn };
}

/** What a server shares with its channels. */
export interface Office {
  settings: Settings;
  life: LoopServer;
  takesLogins(): boolean;
}

export const offices: WeakMap<object, Office> = new WeakMap();
