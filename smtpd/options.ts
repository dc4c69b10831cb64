import type { AddressInit } from "../_internal/base/address.ts";
import type { TlsOptions } from "../_internal/socket/options.ts";
import type { DispatcherServerOptions } from "../asyncore/mod.ts";
import type { Credentials, Delivery, RefusalRecord } from "./envelope.ts";

/** Options of an `SMTPServer`. `tls` is implicit TLS, as on port 465. */
export interface SMTPServerOptions extends DispatcherServerOptions {
  /**
   * The server's name, for its greeting, Received fields and a proxy's EHLO. Default:
   * the machine's, or `localhost` without `--allow-sys`. If that is no full domain
   * name, a proxy says its address in EHLO instead.
   */
  fqdn?: string;
  /** The upstream server, for a proxy. Default: none. */
  remoteAddress?: AddressInit;
  /** Speaks LMTP: LHLO, and a reply for each recipient. Default: `false`. */
  lmtp?: boolean;
  /** Adds `text` to the envelope, and does not offer 8BITMIME. Default: `false`. */
  decodeData?: boolean;
  /** Takes addresses in any script. It can't be combined with `decodeData`. Default: `false`. */
  enableSMTPUTF8?: boolean;
  /** Offers DSN, whose parameters the application then has to honour. Default: `false`. */
  enableDSN?: boolean;
  /** Offers STARTTLS. It takes all that `tls` takes, such as `otherCertificates`. Default: not offered. */
  starttls?: TlsOptions;
  /** Refuses mail with 530 until TLS is on. Default: whether `starttls` has a `clientCa`. */
  requireTls?: boolean;
  /** Refuses mail with 530 until `authenticate` has accepted a login. Default: `false`. */
  requireAuth?: boolean;
  /** Offers AUTH without TLS to peers on other machines too. Default: `false`. */
  allowInsecureAuth?: boolean;
  /**
   * Accepts every login, from any peer and without TLS, unless `authenticate` is
   * overridden. It also offers CRAM-MD5. Without TLS, msmtp needs `auth plain`, since
   * its `auth on` wants a server that knows the password. A proxy refuses this option.
   * Default: `false`.
   */
  acceptAnyLogin?: boolean;
  /** Prints the commands and replies to standard error, without credentials. Default: `false`. */
  debug?: boolean;
  /** Called with the outcome of each message, for a log. */
  onDelivery?(delivery: Delivery): void;
  /**
   * Called for each refused command, failed TLS handshake and message that is cut
   * off, for a log. The verdict on a whole message goes to `onDelivery` instead.
   */
  onRefusal?(refusal: RefusalRecord): void;
  /**
   * The recipients to take, as in `"*@example.com"`, in any letter case. Others get
   * 550, except for a bare `postmaster`. It lets no one relay. Default: all.
   */
  acceptRecipients?: readonly string[];
  /**
   * Holds each message in memory until the next transaction, for a channel's
   * `receivedData`. A server that has both hooks then does not stream. Default:
   * `true` if the channel is of a class of your own.
   */
  keepReceivedData?: boolean;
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

/** The server that mail is passed on to, and how to speak to it. */
export interface RemoteOptions {
  /** Where it listens. */
  remoteAddress: AddressInit;
  /** How to use TLS with it. Default: `"opportunistic"` with a login or a certificate, or else `"none"`. */
  remoteTls?: RemoteTls;
  /** Certificates in PEM to trust for it, besides the usual ones. */
  remoteCaCerts?: string[];
  /** The name that its certificate must have. Default: that of `remoteAddress`. */
  remoteName?: string;
  /** The login to give it, by AUTH PLAIN or LOGIN. */
  remoteAuth?: Credentials;
  /** The login to give it by AUTH XOAUTH2. `token` is called for each login. */
  remoteOAuth?: { username: string; token(): string | Promise<string> };
  /** Sends the login to another machine even without TLS. Default: `false`. */
  allowInsecureRemoteAuth?: boolean;
  /**
   * Milliseconds to wait for it at each step, and for a free connection. Its verdict
   * on the message may take five times as long. Default: 120,000.
   */
  relayTimeout?: number;
  /** Connections to it at once. Further senders wait their turn. Default: no limit. */
  maxRemoteConnections?: number;
}
