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
import { Budget } from "./_message_buffer.ts";
import {
  forListener,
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
 * `serveForever()` or asyncore's `loop()`. Each hook may be async. To listen on a
 * Unix socket, extend `SMTPServer<UnixAddress>`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { type Envelope, SMTPServer } from "@batteries/net/smtpd";
 *
 * const senders: string[] = [];
 * class Server extends SMTPServer {
 *   override processMessage({ mailFrom }: Envelope) {
 *     senders.push(mailFrom);
 *   }
 * }
 * await using server = new Server({ port: 0 });
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * await client.write(new TextEncoder().encode(
 *   "HELO me\r\nMAIL FROM:<ada@a.test>\r\nRCPT TO:<bob@b.test>\r\n" +
 *   "DATA\r\nSubject: Hi\r\n.\r\nQUIT\r\n",
 * ));
 * const replies = await new Response(client.readable).text();
 * assert.match(replies, /^221/m);
 * assert.deepEqual(senders, ["ada@a.test"]);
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

  /** @ignore */
  readonly [SHARED]: Shared<SMTPChannel<Addr>>;

  static {
    SMTP_OPTIONS.attachTo(this);
  }

  /** Listens on `address`. Nothing is served until a loop runs. */
  constructor(
    address: ListenAddressInit | UnixAddress,
    options: SMTPServerOptions = {},
  ) {
    options = withTlsOf(address, options);
    const settings = settingsOf(
      options,
      () => this.authenticate !== SMTPServer.prototype.authenticate,
    );
    const remote = options.remoteAddress &&
      resolveAddress(options.remoteAddress);
    super(address, forListener(options));
    this.remoteAddress = remote;
    const budget = new Budget(settings.maxBufferedSize);
    this[SHARED] = { settings, budget, map: options.map ?? socketMap };
  }

  /**
   * Takes a message. The client gets its reply once this has settled: 250 for
   * nothing, 451 for a throw. Under LMTP, a list gives a verdict for each recipient.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { type Envelope, SMTPServer } from "@batteries/net/smtpd";
   *
   * class Server extends SMTPServer {
   *   override processMessage({ data }: Envelope) {
   *     if (data.length > 10) return "552 5.3.4 Keep it short";
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode(
   *   "HELO me\r\nMAIL FROM:<ada@a.test>\r\nRCPT TO:<bob@b.test>\r\n" +
   *   "DATA\r\nSubject: Hi\r\n.\r\nQUIT\r\n",
   * ));
   * const replies = await new Response(client.readable).text();
   * assert.match(replies, /552 5.3.4 Keep it short/);
   * ```
   */
  processMessage(
    _envelope: Envelope<Addr>,
  ): Verdict | Verdict[] | Promise<Verdict | Verdict[]> {
    throw new Error("An SMTPServer must override processMessage()");
  }

  /**
   * Define this in place of `processMessage` to read a message while it arrives.
   * The sender waits while `body` is not read, and gets its reply once the message
   * has ended and this has settled. If this returns early, the rest is dropped.
   *
   * `body` fails if the message is cut off or is over `dataSizeLimit`. If you rethrow
   * that error, it does not reach `handleError`.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { type EnvelopeHead, SMTPServer } from "@batteries/net/smtpd";
   *
   * class Server extends SMTPServer {
   *   override async processMessageStream(
   *     _envelope: EnvelopeHead,
   *     body: ReadableStream<Uint8Array>,
   *   ) {
   *     let size = 0;
   *     for await (const piece of body) size += piece.length;
   *     return `250 Read ${size} bytes`;
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode(
   *   "HELO me\r\nMAIL FROM:<ada@a.test>\r\nRCPT TO:<bob@b.test>\r\n" +
   *   "DATA\r\nSubject: Hi\r\n.\r\nQUIT\r\n",
   * ));
   * const replies = await new Response(client.readable).text();
   * assert.match(replies, /Read 13 bytes/);
   * ```
   */
  processMessageStream?(
    envelope: EnvelopeHead<Addr>,
    body: ReadableStream<Uint8Array<ArrayBuffer>>,
  ): Verdict | Verdict[] | Promise<Verdict | Verdict[]>;

  /**
   * Decides whether to talk to a client. After `false` or a 554, the client gets 503
   * for every command but QUIT. Any other refusal closes the connection.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { type SMTPChannel, SMTPServer } from "@batteries/net/smtpd";
   *
   * class Server extends SMTPServer {
   *   override verifyConnection({ peer }: SMTPChannel) {
   *     return peer.hostname.startsWith("10.");
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode(
   *   "QUIT\r\n",
   * ));
   * const replies = await new Response(client.readable).text();
   * assert.match(replies, /^554/);
   * ```
   */
  verifyConnection(_channel: SMTPChannel<Addr>): Verdict | Promise<Verdict> {}

  /**
   * Decides on the sender of MAIL, which is `""` for a bounce. `false` gives 550.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { SMTPServer } from "@batteries/net/smtpd";
   *
   * class Server extends SMTPServer {
   *   override verifySender(address: string) {
   *     return address.endsWith("@example.com");
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode(
   *   "HELO me\r\nMAIL FROM:<ada@a.test>\r\nQUIT\r\n",
   * ));
   * const replies = await new Response(client.readable).text();
   * assert.match(replies, /550 5.7.1 Sender refused/);
   * ```
   */
  verifySender(
    _address: string,
    _channel: SMTPChannel<Addr>,
    _options?: string[],
  ): Verdict | Promise<Verdict> {}

  /**
   * Decides on the recipient of a RCPT. `false` gives 550.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { SMTPServer } from "@batteries/net/smtpd";
   *
   * class Server extends SMTPServer {
   *   override verifyRecipient(address: string) {
   *     if (address === "bob@b.test") return "452 4.2.2 Mailbox full";
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode(
   *   "HELO me\r\nMAIL FROM:<ada@a.test>\r\nRCPT TO:<bob@b.test>\r\n" +
   *   "QUIT\r\n",
   * ));
   * const replies = await new Response(client.readable).text();
   * assert.match(replies, /452 4.2.2 Mailbox full/);
   * ```
   */
  verifyRecipient(
    _address: string,
    _channel: SMTPChannel<Addr>,
    _options?: string[],
  ): Verdict | Promise<Verdict> {}

  /**
   * Whether a login is right. AUTH PLAIN and LOGIN are offered only if this is
   * overridden, and to another machine only under TLS or `allowInsecureAuth`.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { type Credentials, SMTPServer } from "@batteries/net/smtpd";
   *
   * class Server extends SMTPServer {
   *   override authenticate({ username, password }: Credentials) {
   *     return username === "ada" && password === "secret";
   *   }
   * }
   * await using server = new Server({ port: 0 }, { requireAuth: true });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode(
   *   `EHLO me\r\nAUTH PLAIN ${btoa("\0ada\0secret")}\r\nQUIT\r\n`,
   * ));
   * const replies = await new Response(client.readable).text();
   * assert.match(replies, /^235/m);
   * ```
   */
  authenticate(
    _credentials: Credentials,
    _channel: SMTPChannel<Addr>,
  ): boolean | Promise<boolean> {
    return false;
  }

  /**
   * Uses a new certificate for `starttls` and `tls`. Open connections stay. If the
   * certificate is no good, this throws and the old one stays in use.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { SMTPServer } from "@batteries/net/smtpd";
   *
   * async function renew(server: SMTPServer, path: string) {
   *   const pem = await Deno.readTextFile(path);
   *   server.replaceCertificate({ cert: pem, key: pem });
   * }
   *
   * // A server that started without TLS can't be given a certificate later.
   * await using server = new SMTPServer({ port: 0 });
   * const path = await Deno.makeTempFile();
   * await assert.rejects(renew(server, path), /the server has none/);
   * await Deno.remove(path);
   * ```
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
