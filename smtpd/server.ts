import {
  type Address,
  type NetAddress,
  resolveAddress,
  type UnixAddress,
} from "../_internal/base/address.ts";
import { DispatcherServer, socketMap } from "../asyncore/mod.ts";
import { renewTls } from "../_internal/socket/certificate.ts";
import {
  type ListenAddressInit,
  type TlsOptions,
  withTlsOf,
} from "../_internal/socket/options.ts";
import { Budget } from "./_budget.ts";
import {
  hearingHandshakes,
  settingsOf,
  SHARED,
  type Shared,
  SMTP_OPTIONS,
} from "./_settings.ts";
import { SMTPChannel } from "./channel.ts";
import type {
  Credentials,
  Envelope,
  EnvelopeHead,
  Verdict,
} from "./envelope.ts";
import type { SMTPServerOptions } from "./options.ts";

/**
 * Receives mail over SMTP or LMTP. Override `processMessage`, and run
 * `serveForever()` or asyncore's `loop()`.
 *
 * @example
 * ```ts
 * import { type Envelope, SMTPServer } from "@batteries/net/smtpd";
 *
 * class Inbox extends SMTPServer {
 *   override verifyRecipient(address: string) {
 *     return address.endsWith("@example.com");
 *   }
 *   override async processMessage({ data }: Envelope) {
 *     await Deno.writeFile(`${crypto.randomUUID()}.eml`, data);
 *   }
 * }
 * await new Inbox({ port: 1025 }).serveForever();
 * ```
 *
 * @typeParam Addr `UnixAddress` for a server on a Unix socket.
 */
export class SMTPServer<Addr extends Address = NetAddress>
  extends DispatcherServer<Addr> {
  /** The upstream server, if the options name one. */
  readonly remoteAddress: Address | undefined;
  /** The class that is instantiated for each connection. */
  channelClass: new (
    server: never,
    conn: Deno.Conn,
    addr: never,
  ) => SMTPChannel<Address> = SMTPChannel;

  /** @internal */
  readonly [SHARED]: Shared<SMTPChannel<Addr>>;

  static {
    SMTP_OPTIONS.attachTo(this);
  }

  /** Listens on `address`. Nothing is served until a loop runs. */
  constructor(
    address: ListenAddressInit | UnixAddress,
    options: SMTPServerOptions = {},
  ) {
    options = hearingHandshakes(withTlsOf(address, options));
    const settings = settingsOf(
      options,
      () => this.authenticate !== SMTPServer.prototype.authenticate,
    );
    const remote = options.remoteAddress &&
      resolveAddress(options.remoteAddress);
    super(address, options);
    this.remoteAddress = remote;
    const budget = new Budget(settings.maxBufferedSize);
    this[SHARED] = { settings, budget, map: options.map ?? socketMap };
  }

  /**
   * Takes a message. The client gets its reply once this has settled: 250 for
   * nothing, 451 for a throw. A list holds a verdict for each recipient.
   */
  processMessage(
    _envelope: Envelope<Addr>,
  ): Verdict | Verdict[] | Promise<Verdict | Verdict[]> {
    throw new Error("An SMTPServer must override processMessage()");
  }

  /**
   * Define this in place of `processMessage` to read a message while it arrives.
   * The sender waits while `body` is not read, and gets its reply once the message
   * has ended and this has settled. `body` fails if the message is cut off or is
   * over `dataSizeLimit`.
   */
  processMessageStream?(
    envelope: EnvelopeHead<Addr>,
    body: ReadableStream<Uint8Array<ArrayBuffer>>,
  ): Verdict | Verdict[] | Promise<Verdict | Verdict[]>;

  /** Decides whether to talk to a client. */
  verifyConnection(_channel: SMTPChannel<Addr>): Verdict | Promise<Verdict> {}

  /** Decides on the sender of MAIL. */
  verifySender(
    _address: string,
    _channel: SMTPChannel<Addr>,
    _options?: string[],
  ): Verdict | Promise<Verdict> {}

  /** Decides on the recipient of a RCPT. */
  verifyRecipient(
    _address: string,
    _channel: SMTPChannel<Addr>,
    _options?: string[],
  ): Verdict | Promise<Verdict> {}

  /** Whether a login is right. AUTH is offered only if this is overridden. */
  authenticate(
    _credentials: Credentials,
    _channel: SMTPChannel<Addr>,
  ): boolean | Promise<boolean> {
    return false;
  }

  /**
   * Uses a new certificate for `starttls` and `tls`. Open connections stay. If the
   * certificate is no good, this throws and the old one stays in use.
   */
  override replaceCertificate(tls: TlsOptions): void {
    const { settings } = this[SHARED];
    if (settings.tls || !settings.starttls) super.replaceCertificate(tls);
    if (settings.starttls) settings.starttls = renewTls(settings.starttls, tls);
  }

  /** Makes a `channelClass` for the connection. */
  override handleAccepted(
    socket: Deno.Conn,
    address: Address,
  ): void | Promise<void> {
    Reflect.construct(this.channelClass, [this, socket, address]);
  }
}
