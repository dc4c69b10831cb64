import type { Address, NetAddress } from "../_internal/base/address.ts";

/** Who sends a message, and to whom. */
export interface EnvelopeHead<Addr extends Address = NetAddress> {
  /** The client. */
  peer: Addr;
  /** The name that the client gave in HELO, EHLO or LHLO. */
  greeting: string;
  /** Set if the client greeted with HELO, and so used no extension. */
  helo?: true;
  /** Who logged in, if anyone did. */
  user: string | undefined;
  /** Whether the message came under TLS. */
  secure: boolean;
  /** The sender, without angle brackets. The null sender is `""`. */
  mailFrom: string;
  /** The recipients that were accepted. */
  rcptTos: string[];
  /** The parameters of MAIL, such as `"SIZE=512"`. Keywords are upper-cased. */
  mailOptions: string[];
  /** The parameters of each recipient's RCPT. */
  rcptOptions: string[][];
}

/** A message, with what its sender said about it. */
export interface Envelope<Addr extends Address = NetAddress>
  extends EnvelopeHead<Addr> {
  /** What the sender composed: the dots that SMTP adds are gone, and line ends are untouched. */
  data: Uint8Array<ArrayBuffer>;
  /** `data` as UTF-8, under `decodeData`. */
  text?: string;
}

/** What became of a message that arrived to its end. */
export interface Delivery {
  /** Who sent it, and to whom. */
  envelope: EnvelopeHead<Address>;
  /** Its size in bytes. */
  size: number;
  /** The reply that the client got, or under LMTP one for each recipient. */
  replies: string[];
  /** Why it failed, where the reply does not say. */
  reason?: string;
}

/** A command that was refused, or a connection that failed. */
export interface RefusalRecord {
  /** The client. */
  peer: Address;
  /** Who had logged in, if anyone had. */
  user?: string;
  /** The verb, such as `"RCPT"`, or else `"connect"`, `"TLS"` or `"command"`. */
  step: string;
  /** What followed MAIL or RCPT, such as `"TO:<ada@example.com>"`. */
  argument?: string;
  /** The reply that the client got, if it could get one. */
  reply?: string;
  /** What the reply does not say, such as the upstream's words. */
  reason?: string;
}

/**
 * What a hook makes of a request. Nothing or `true` accepts it, and `false`
 * refuses it. A string is the reply itself, such as `"550 No such user"`.
 */
export type Verdict = string | boolean | undefined | void;

/** What a client logs in with. */
export interface Credentials {
  /** The name to log in under. */
  username: string;
  /** The password. */
  password: string;
}
