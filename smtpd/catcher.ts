/**
 * Catches mail in a test, and parses it.
 *
 * ```ts
 * import { MailCatcher } from "@batteries/net/smtpd/catcher";
 *
 * await using catcher = new MailCatcher();
 * console.log(`Send to 127.0.0.1:${catcher.serverAddress.port}`);
 * const mail = await catcher.next({ to: "ada@example.com" });
 * console.log(mail.subject, mail.text, mail.html, mail.attachments);
 * ```
 *
 * @module
 */

import PostalMime, { type Email } from "postal-mime";
import type { NetAddressInit } from "../_internal/base/address.ts";
import { withDefaults } from "../_internal/socket/options.ts";
import { Condition } from "../_internal/base/turn.ts";
import type { SMTPChannel } from "./channel.ts";
import type { Credentials, Envelope, Verdict } from "./envelope.ts";
import type { SMTPServerOptions } from "./options.ts";
import { SMTPServer } from "./server.ts";

/** A file in a message. */
export interface Attachment {
  /** Its name, if it has one. */
  filename: string | undefined;
  /** Its media type. */
  mimeType: string;
  /** The id by which the HTML refers to it, if it has one. */
  contentId: string | undefined;
  /** Its bytes, decoded. */
  content: Uint8Array<ArrayBuffer>;
}

/** A message, taken apart. Parts that it lacks are empty. */
export interface CaughtMail {
  /** The subject, decoded. */
  subject: string;
  /** The plain-text body. */
  text: string;
  /** The HTML body. */
  html: string;
  /** The attached and inline files. */
  attachments: Attachment[];
  /** The address in the From field. */
  from: string;
  /** The addresses in the To field. For Cc and Bcc too, see `envelope`. */
  to: string[];
  /** The first value of each header field, by its lower-case name. */
  headers: Record<string, string | undefined>;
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

function digest(email: Email, envelope: Envelope): CaughtMail {
  const fields = email.headers.map(({ key, value }) => [key, value]);
  return {
    subject: email.subject ?? "",
    text: email.text ?? "",
    html: email.html ?? "",
    attachments: email.attachments.map((attachment) => ({
      filename: attachment.filename ?? undefined,
      mimeType: attachment.mimeType,
      contentId: attachment.contentId,
      content: new Uint8Array(attachment.content as ArrayBuffer),
    })),
    from: email.from?.address ?? "",
    to: (email.to ?? []).flatMap((to) => to.group ?? [to])
      .map(({ address }) => address ?? ""),
    headers: Object.fromEntries(fields.reverse()),
    envelope,
  };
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
  readonly #changes = new Condition();
  #hasStopped = false;

  /** Listens on `address`, and starts to serve. */
  constructor(
    address: NetAddressInit = { port: 0 },
    options: MailCatcherOptions = {},
  ) {
    const { maxMessages } = withDefaults({ maxMessages: 1000 }, options);
    const enableSMTPUTF8 = !options.decodeData;
    super(address, { enableSMTPUTF8, map: new Map(), ...options });
    this.#maxMessages = maxMessages;
    this.serveForever().then(() => {
      this.#hasStopped = true;
      this.#changes.notify();
    });
  }

  /** Takes the oldest message that matches, or waits for one. */
  async next(options: NextOptions = {}): Promise<CaughtMail> {
    const { timeout } = withDefaults({ timeout: 5000 }, options);
    const to = options.to?.toLowerCase();
    const isTo = (address: string) => !to || address.toLowerCase() === to;
    const due = performance.now() + (timeout || Infinity);
    while (true) {
      const at = this.messages.findIndex((mail) =>
        mail.envelope.rcptTos.some(isTo) && (options.filter?.(mail) ?? true)
      );
      if (at >= 0) return this.messages.splice(at, 1)[0];
      const left = due - performance.now();
      const others = `(${this.messages.length} did not match)`;
      if (this.#hasStopped) {
        throw new Error(`The catcher stopped before the mail came ${others}`);
      }
      if (left <= 0) {
        throw new Deno.errors.TimedOut(
          `No mail came in ${timeout} ms ${others}`,
        );
      }
      await this.#changes.changedWithin(Math.min(left, 2 ** 31 - 1));
    }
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
    if (this.messages.length >= this.#maxMessages) {
      return `452 4.3.1 The catcher holds ${this.#maxMessages} messages`;
    }
    return PostalMime.parse(envelope.data).then((email) => {
      this.messages.push(digest(email, envelope));
      this.#changes.notify();
    });
  }
}
