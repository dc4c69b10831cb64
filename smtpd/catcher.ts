/**
 * Catches mail in a test, and parses it.
 *
 * ```ts
 * import { MailCatcher } from "@batteries/net/smtpd/catcher";
 *
 * await using catcher = new MailCatcher();
 * console.log(`Send to 127.0.0.1:${catcher.serverAddress.port}`);
 * const mail = await catcher.next({ to: "ada@example.com" });
 * console.log(mail.subject, mail.text, mail.links, mail.attachments);
 * ```
 *
 * @module
 */

import type { NetAddressInit } from "../_internal/base/address.ts";
import { Arrivals, isFor } from "../_internal/mail/arrivals.ts";
import { type ParsedMail, parseMail } from "../_internal/mail/parse.ts";
import { withDefaults } from "../_internal/socket/options.ts";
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
  /** One of its envelope's recipients, in any letter case. */
  to?: string;
  /** Any other condition. */
  filter?(mail: CaughtMail): boolean;
  /** Milliseconds until `next` rejects; 0 for ever. Default: 5,000. */
  timeout?: number;
}

/**
 * A server that keeps what it is sent, for a test to await. It serves from the
 * start, by default on a free loopback port, and accepts any login.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { MailCatcher } from "@batteries/net/smtpd/catcher";
 *
 * declare function signUp(address: string, smtpPort: number): Promise<void>;
 *
 * Deno.test("signing up sends a welcome", async () => {
 *   await using catcher = new MailCatcher();
 *   await signUp("ada@example.com", catcher.serverAddress.port);
 *   assert.equal((await catcher.next()).subject, "Welcome");
 * });
 * ```
 */
export class MailCatcher extends SMTPServer {
  /** The messages that `next` has not taken, oldest first. */
  readonly messages: CaughtMail[] = [];

  readonly #maxMessages: number;
  readonly #arrivals = new Arrivals(() => this.messages);
  #beingParsed = 0;

  /** Listens on `address`, and starts to serve. */
  constructor(
    address: NetAddressInit = { port: 0 },
    options: MailCatcherOptions = {},
  ) {
    const { maxMessages } = withDefaults({ maxMessages: 1000 }, options);
    const enableSMTPUTF8 = !options.decodeData;
    const defaults = { enableSMTPUTF8, allowInsecureAuth: true };
    super(address, { ...defaults, map: new Map(), ...options });
    this.#maxMessages = maxMessages;
    this.serveForever().then(() => this.#arrivals.stop());
  }

  /** Takes the oldest message that matches, or waits for one. */
  async next(options: NextOptions = {}): Promise<CaughtMail> {
    const { timeout } = withDefaults({ timeout: 5000 }, options);
    return await this.#arrivals.wait(() => {
      const at = this.messages.findIndex((mail) =>
        isFor(mail, options.to) && (options.filter?.(mail) ?? true)
      );
      return at < 0 ? undefined : this.messages.splice(at, 1)[0];
    }, timeout);
  }

  /** Accepts any login. */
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
