/**
 * Catches the mail that your application sends, so that a test can wait for it and
 * read its subject, bodies, links and files. It needs `--allow-net`.
 *
 * ```ts
 * import { MailCatcher } from "@batteries/net/smtpd/catcher";
 * import assert from "node:assert/strict";
 *
 * await using catcher = new MailCatcher();
 *
 * // Your application sends this, with its own mail library.
 * using app = await Deno.connect(catcher.serverAddress);
 * await app.write(new TextEncoder().encode(
 *   "HELO app\r\nMAIL FROM:<app@example.com>\r\nRCPT TO:<ada@example.com>\r\n" +
 *     "DATA\r\nSubject: Welcome\r\n\r\nOpen https://example.com/confirm\r\n.\r\nQUIT\r\n",
 * ));
 *
 * const mail = await catcher.next({ to: "ada@example.com" });
 * assert.deepEqual(mail.links, ["https://example.com/confirm"]);
 * ```
 *
 * @module
 */

import { count, OptionTable } from "../_internal/base/options.ts";
import { Arrivals, isFor, NEXT_OPTIONS } from "../_internal/mail/arrivals.ts";
import { type ParsedMail, parseMail } from "../_internal/mail/parse.ts";
import type { ListenAddressInit } from "../_internal/socket/options.ts";
import type { SMTPChannel } from "./channel.ts";
import type { Credentials, Envelope, Verdict } from "./envelope.ts";
import type { SMTPServerOptions } from "./options.ts";
import { SMTPServer } from "./server.ts";

export type { Attachment } from "../_internal/mail/parts.ts";
export type {
  Mailbox,
  Mailboxes,
  ParsedMail,
} from "../_internal/mail/parse.ts";

/** A message, taken apart, with its envelope. */
export interface CaughtMail extends ParsedMail {
  /** The real sender and recipients, who logged in, and the raw bytes. */
  envelope: Envelope;
}

/** Options of a `MailCatcher`. */
export interface MailCatcherOptions extends SMTPServerOptions {
  /** Messages held until `next` takes them; more get 452. Default: 1,000. */
  maxMessages?: number;
}

/** Which message `next` waits for, and how long. */
export interface NextOptions {
  /** One of its envelope's recipients, in any letter case. Default: any. */
  to?: string;
  /** Any other condition. Default: none. */
  filter?(mail: CaughtMail): boolean;
  /** Milliseconds until `next` rejects; 0 for ever. Default: 5,000. */
  timeout?: number;
}

const CATCHER_OPTIONS = new OptionTable("the options of a MailCatcher", {
  maxMessages: count(1000),
});

/**
 * A server that keeps what it is sent, for a test to await. It serves from the
 * start, by default on a free loopback port, and accepts any login.
 *
 * @example
 * ```ts
 * import { MailCatcher } from "@batteries/net/smtpd/catcher";
 * import assert from "node:assert/strict";
 *
 * await using catcher = new MailCatcher();
 * // Your application sends this, with its own mail library.
 * using app = await Deno.connect(catcher.serverAddress);
 * await app.write(new TextEncoder().encode(
 *   "HELO app\r\nMAIL FROM:<app@example.com>\r\nRCPT TO:<ada@example.com>\r\n" +
 *     "DATA\r\nSubject: Welcome\r\n\r\nHello\r\n.\r\nQUIT\r\n",
 * ));
 * assert.equal((await catcher.next()).subject, "Welcome");
 * ```
 */
export class MailCatcher extends SMTPServer {
  /** The messages that `next` has not taken, oldest first. */
  readonly messages: CaughtMail[] = [];

  readonly #maxMessages: number;
  readonly #arrivals = new Arrivals(() => this.messages);
  #beingParsed = 0;

  static {
    CATCHER_OPTIONS.addTo(this);
  }

  /** Listens on `address`, and starts to serve. */
  constructor(
    address: ListenAddressInit = { port: 0 },
    options: MailCatcherOptions = {},
  ) {
    const { maxMessages } = CATCHER_OPTIONS.read(options);
    const enableSMTPUTF8 = !options.decodeData;
    const defaults = { enableSMTPUTF8, allowInsecureAuth: true };
    super(address, { ...defaults, map: new Map(), ...options });
    this.#maxMessages = maxMessages;
    this.serveForever().then(() => this.#arrivals.stop());
  }

  /**
   * Takes the oldest message that matches, or waits for one. When the time is up it
   * rejects with a `Deno.errors.TimedOut`, which names the subjects and recipients
   * of the last ten messages that did not match. It also rejects at a stop.
   *
   * @example
   * ```ts
   * import { MailCatcher } from "@batteries/net/smtpd/catcher";
   * import assert from "node:assert/strict";
   *
   * await using catcher = new MailCatcher();
   * // Your application sends this, with its own mail library.
   * using app = await Deno.connect(catcher.serverAddress);
   * await app.write(new TextEncoder().encode(
   *   "HELO app\r\nMAIL FROM:<app@example.com>\r\nRCPT TO:<ada@example.com>\r\n" +
   *     "DATA\r\nSubject: Receipt\r\n\r\nThanks\r\n.\r\nQUIT\r\n",
   * ));
   * const mail = await catcher.next({ filter: (it) => it.subject === "Receipt" });
   * assert.equal(mail.text, "Thanks\n");
   * await assert.rejects(catcher.next({ timeout: 10 }), Deno.errors.TimedOut);
   * ```
   */
  async next(options: NextOptions = {}): Promise<CaughtMail> {
    const { timeout } = NEXT_OPTIONS.take(options);
    return await this.#arrivals.wait(() => {
      const at = this.messages.findIndex((mail) =>
        isFor(mail, options.to) && (options.filter?.(mail) ?? true)
      );
      return at < 0 ? undefined : this.messages.splice(at, 1)[0];
    }, timeout);
  }

  /** Accepts any login. The name is then the `user` of the envelope. */
  override authenticate(
    _credentials: Credentials,
    _channel: SMTPChannel,
  ): boolean | Promise<boolean> {
    return true;
  }

  /** Parses the message, and keeps it. */
  override processMessage(
    envelope: Envelope,
  ): Verdict | Verdict[] | Promise<Verdict | Verdict[]> {
    if (this.messages.length + this.#beingParsed >= this.#maxMessages) {
      return `452 4.3.1 The catcher holds ${this.#maxMessages} messages`;
    }
    this.#beingParsed++;
    return parseMail(envelope.data, envelope.rcptTos).then(({ mail }) => {
      this.messages.push({ ...mail, envelope });
      this.#arrivals.notify();
    }).finally(() => this.#beingParsed--);
  }
}
