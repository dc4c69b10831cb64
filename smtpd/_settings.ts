import type { Address } from "../_internal/base/address.ts";
import { quietHostname } from "../_internal/base/host.ts";
import {
  callback,
  checked,
  count,
  type EntriesOf,
  flag,
  listOf,
  OptionTable,
  parsedBy,
  protective,
} from "../_internal/base/options.ts";
import { loadTls } from "../_internal/socket/certificate.ts";
import {
  DISPATCHER_SERVER_OPTIONS,
  type TlsOptions,
} from "../_internal/socket/options.ts";
import type { ChannelMap } from "../asyncore/mod.ts";
import { addressMatcher } from "./_address.ts";
import type { Budget } from "./_message_buffer.ts";
import type { SMTPServerOptions } from "./options.ts";

export const SMTP_OPTIONS = new OptionTable(
  "the options of an SMTPServer",
  {
    ...DISPATCHER_SERVER_OPTIONS.entries,
    fqdn: checked("a host name", (name) => /^[!-~]+$/.test(name as string)),
    remoteAddress: parsedBy(),
    lmtp: flag(),
    decodeData: flag(),
    enableSMTPUTF8: flag(),
    enableDSN: flag(),
    starttls: protective(parsedBy(loadTls)),
    requireTls: protective(flag()),
    requireAuth: protective(flag()),
    allowInsecureAuth: flag(),
    acceptAnyLogin: flag(),
    acceptRecipients: protective(listOf()),
    keepReceivedData: { ...flag(), fallback: undefined },
    debug: flag(),
    onDelivery: callback(),
    onRefusal: callback(),
    dataSizeLimit: count(32 * 1024 * 1024, { min: 0 }),
    maxBufferedSize: count(512 * 1024 * 1024),
    maxCommandLength: count(2048),
    maxRecipients: count(1000),
    maxErrors: count(20),
    maxAuthFailures: count(3),
  } satisfies EntriesOf<SMTPServerOptions>,
);

type Limit =
  | "dataSizeLimit"
  | "drainTimeout"
  | "maxBufferedSize"
  | "maxCommandLength"
  | "maxRecipients"
  | "maxErrors"
  | "maxAuthFailures";

/** A server's options, checked and filled in. */
export type Settings = SMTPServerOptions & Record<Limit, number> & {
  fqdn: string;
  /** A proxy offers X-HOPS, by which proxies notice a circle before a message flows. */
  isProxy?: boolean;
  /** Whether a client needs no login, in spite of `requireAuth`. */
  isTrusted?(peer: Address): boolean;
  /** Whether a recipient is among `acceptRecipients`, if that is set. */
  isAccepted?(address: string): boolean;
  /** Whether the server overrides `authenticate`. */
  checksLogins(): boolean;
};

export function settingsOf(
  options: SMTPServerOptions,
  checksLogins: () => boolean,
): Settings {
  const settings = SMTP_OPTIONS.read(options);
  const { starttls, tls, dataSizeLimit, acceptRecipients } = settings;
  if (options.decodeData && options.enableSMTPUTF8) {
    throw new TypeError("decodeData and enableSMTPUTF8 can't both be set");
  }
  if (options.requireTls && !starttls && !tls) {
    throw new TypeError("requireTls needs a certificate in starttls or tls");
  }
  if (starttls && tls) SMTP_OPTIONS.warn("With tls, starttls is never offered");
  // Otherwise a client without a certificate would simply not start TLS.
  if (starttls?.clientCa) settings.requireTls = options.requireTls ?? true;
  if (options.maxBufferedSize === undefined && dataSizeLimit < Infinity) {
    const usual = settings.maxBufferedSize;
    settings.maxBufferedSize = Math.max(usual, dataSizeLimit);
  }
  if (options.dataSizeLimit === null || !dataSizeLimit) {
    settings.dataSizeLimit = Infinity;
  }
  const isAccepted = acceptRecipients
    ? addressMatcher("acceptRecipients", acceptRecipients)
    : undefined;
  const fqdn = options.fqdn ?? quietHostname();
  return { ...settings, fqdn, isAccepted, checksLogins };
}

/** The options for the listener, whose failed handshakes go to `onRefusal` too. */
export function forListener(options: SMTPServerOptions): SMTPServerOptions {
  if (options.maxLineLength !== undefined) {
    // The listener's own warning would not name the option that was meant.
    SMTP_OPTIONS.warn(
      "An SMTPServer takes maxCommandLength, not maxLineLength",
    );
    options = { ...options, maxLineLength: undefined };
  }
  const { tls, onRefusal } = options;
  if (!tls || !onRefusal) return options;
  const onHandshakeError: TlsOptions["onHandshakeError"] = (error, peer) => {
    onRefusal({ peer, step: "TLS", reason: error.message });
    return tls.onHandshakeError?.(error, peer);
  };
  return { ...options, tls: { ...tls, onHandshakeError } };
}

/**
 * The key of what a server shares with its channels. They get the server alone,
 * and a name could clash with a field of a user's subclass.
 */
export const SHARED: unique symbol = Symbol("shared");

/** The key by which a proxy reaches a channel's dialogue. */
export const DIALOGUE: unique symbol = Symbol("dialogue");

export interface Shared<Channel> {
  settings: Settings;
  budget: Budget;
  map: ChannelMap;
  /** Called before the server's hook gets a message. */
  onMessage?(channel: Channel): void;
  /** Called when a transaction is over, however that comes about. */
  onTransactionEnd?(channel: Channel): void;
}
