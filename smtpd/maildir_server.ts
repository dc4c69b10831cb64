import { resolve } from "node:path";
import type {
  Address,
  NetAddress,
  UnixAddress,
} from "../_internal/base/address.ts";
import { toBytes } from "../_internal/base/bytes.ts";
import { quietHostname } from "../_internal/base/host.ts";
import { OptionTable, text } from "../_internal/base/options.ts";
import { Maildir } from "../_internal/mail/maildir.ts";
import type { ListenAddressInit } from "../_internal/socket/options.ts";
import { piecesOf } from "./_incoming.ts";
import { SHARED } from "./_settings.ts";
import { receivedField } from "./_fields.ts";
import type { Envelope, EnvelopeHead, Verdict } from "./envelope.ts";
import type { SMTPServerOptions } from "./options.ts";
import { SMTPServer } from "./server.ts";

/** Options of a `MaildirServer`. */
export interface MaildirServerOptions extends SMTPServerOptions {
  /** The Maildir. It is made if it is missing. */
  directory: string;
}

/**
 * Stores each message in a Maildir, and says 250 once it is safe on disk. The
 * envelope goes in front, as Return-Path, Delivered-To and Received fields. The
 * folder is made again if it is removed while the server runs. Unfinished files in
 * its `tmp` are removed after 36 hours.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { MaildirServer } from "@batteries/net/smtpd";
 *
 * const directory = await Deno.makeTempDir();
 * await using server = new MaildirServer({ port: 0 }, { directory });
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * await client.write(new TextEncoder().encode(
 *   "HELO me\r\nMAIL FROM:<ada@a.test>\r\nRCPT TO:<bob@b.test>\r\n" +
 *   "DATA\r\nSubject: Hi\r\n.\r\nQUIT\r\n",
 * ));
 * const replies = await new Response(client.readable).text();
 * assert.match(replies, /250 2.0.0 OK/);
 * assert.equal([...Deno.readDirSync(`${directory}/new`)].length, 1);
 * await Deno.remove(directory, { recursive: true });
 * ```
 */
export class MaildirServer<Addr extends Address = NetAddress>
  extends SMTPServer<Addr> {
  /** The Maildir, as an absolute path. */
  readonly directory: string;

  #maildir: Maildir;

  static {
    new OptionTable("the options of a MaildirServer", { directory: text() })
      .addTo(this);
  }

  /** Makes the Maildir if need be, and listens on `address`. */
  constructor(
    address: ListenAddressInit | UnixAddress,
    options: MaildirServerOptions,
  ) {
    if (!options?.directory || typeof options.directory !== "string") {
      throw new TypeError("A MaildirServer needs the directory option");
    }
    const { directory, fqdn = quietHostname() } = options;
    const maildir = new Maildir(directory, fqdn);
    super(address, options);
    this.#maildir = maildir;
    this.directory = maildir.directory;
  }

  /** Writes the message to `tmp`, syncs it, and moves it into `new`. */
  override processMessage(
    envelope: Envelope<Addr>,
  ): Verdict | Verdict[] | Promise<Verdict | Verdict[]> {
    return this.#store(envelope, [envelope.data]);
  }

  /** Does the same while the message arrives. */
  override processMessageStream(
    envelope: EnvelopeHead<Addr>,
    body: ReadableStream<Uint8Array<ArrayBuffer>>,
  ): Verdict | Verdict[] | Promise<Verdict | Verdict[]> {
    return this.#store(envelope, piecesOf(body));
  }

  async #store(
    envelope: EnvelopeHead<Addr>,
    body: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  ): Promise<void> {
    const { settings } = this[SHARED];
    const fields = `Return-Path: <${envelope.mailFrom}>\r\n` +
      envelope.rcptTos.map((to) => `Delivered-To: ${to}\r\n`).join("") +
      `${receivedField(envelope, settings, new Date())}\r\n`;
    // A subclass may have overridden `directory`.
    if (resolve(this.directory) !== this.#maildir.directory) {
      this.#maildir = new Maildir(this.directory, settings.fqdn);
    }
    await this.#maildir.deliver(async function* () {
      yield toBytes(fields);
      yield* body;
    }());
  }
}
