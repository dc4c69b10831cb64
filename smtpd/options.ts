import type { AddressInit } from "../_internal/base/address.ts";
import type { TlsOptions } from "../_internal/socket/options.ts";
import type { DispatcherServerOptions } from "../asyncore/mod.ts";
import type { Delivery } from "./envelope.ts";

/** Options of an `SMTPServer`. `tls` is implicit TLS, as on port 465. */
export interface SMTPServerOptions extends DispatcherServerOptions {
  /** The name that the server greets with. Default: the machine's. */
  fqdn?: string;
  /** The upstream server, for a proxy. */
  remoteAddress?: AddressInit;
  /** Speaks LMTP: LHLO, and a reply for each recipient. */
  lmtp?: boolean;
  /** Adds `text` to the envelope, and does not offer 8BITMIME. */
  decodeData?: boolean;
  /** Offers SMTPUTF8. It can't be combined with `decodeData`. */
  enableSMTPUTF8?: boolean;
  /** Offers DSN, whose parameters the application then has to honour. */
  enableDSN?: boolean;
  /** Offers STARTTLS, with this certificate. */
  starttls?: TlsOptions;
  /** Takes no mail without TLS. */
  requireTls?: boolean;
  /** Takes no mail without a login. Override `authenticate` to allow one. */
  requireAuth?: boolean;
  /** Offers AUTH without TLS to peers on other machines too. */
  allowInsecureAuth?: boolean;
  /**
   * Accepts every login, from any peer and without TLS, unless `authenticate` is
   * overridden. A proxy refuses this option.
   */
  acceptAnyLogin?: boolean;
  /** Prints the commands and replies to standard error, without credentials. */
  debug?: boolean;
  /** Called with the outcome of each message, for a log. */
  onDelivery?(delivery: Delivery): void;
  /** Bytes in a message; 0 or `null` for no limit. Default: 32 MiB. */
  dataSizeLimit?: number | null;
  /**
   * Bytes that all messages together may hold in memory. Past that, a sender gets
   * 452. Default: 512 MiB, or `dataSizeLimit` if that is set higher.
   */
  maxBufferedSize?: number;
  /** Bytes in a command line. Default: 2,048. */
  maxCommandLength?: number;
  /** Recipients of one message. Default: 1,000. */
  maxRecipients?: number;
  /** Malformed or misplaced commands that end a connection. Default: 20. */
  maxErrors?: number;
  /** Failed logins that end a connection. Default: 3. */
  maxAuthFailures?: number;
}

/**
 * How a proxy protects its connection to the upstream server: `"implicit"` is TLS
 * from the first byte, `"starttls"` requires STARTTLS, and `"opportunistic"` uses
 * it if it is offered. The server's certificate is always checked.
 */
export type RemoteTls = "implicit" | "starttls" | "opportunistic" | "none";
