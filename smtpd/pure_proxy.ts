import {
  type Address,
  type AddressInit,
  isLocal,
  type NetAddress,
  type UnixAddress,
} from "../_internal/base/address.ts";
import { ipMatcher } from "../_internal/base/ip_ranges.ts";
import {
  checked,
  count,
  flag,
  listOf,
  OptionTable,
  protective,
} from "../_internal/base/options.ts";
import type { ListenAddressInit } from "../_internal/socket/options.ts";
import { isMailbox } from "./_address.ts";
import { Budget } from "./_message_buffer.ts";
import { Forwarder, type Policy } from "./_forwarder.ts";
import { piecesOf } from "./_incoming.ts";
import { MAX_FILES_SIZE, MessageCopy, Outgoing } from "./_outgoing.ts";
import { Pool } from "./_pool.ts";
import { Reached } from "./_reached.ts";
import { ROUTES } from "./_relay.ts";
import { REMOTE_OPTIONS, routeOf } from "./_route.ts";
import { SHARED } from "./_settings.ts";
import type { SMTPChannel } from "./channel.ts";
import type { Envelope, EnvelopeHead, Verdict } from "./envelope.ts";
import type { RemoteOptions, SMTPServerOptions } from "./options.ts";
import { SMTPServer } from "./server.ts";

/** Options of a `PureProxy`. */
export interface PureProxyOptions extends SMTPServerOptions, RemoteOptions {
  /** The server that mail is relayed to. */
  remoteAddress: AddressInit;
  /**
   * The IP addresses and CIDR ranges that may relay without a login, even under
   * `requireAuth`. The address in a PROXY header counts. Default: none.
   */
  relayFrom?: readonly string[];
  /** Adds a missing Date and Message-ID, and drops Bcc. Default: `false`. */
  submission?: boolean;
  /**
   * Sends all mail from this address, in the envelope and in From, and drops Sender.
   * The old From becomes Reply-To, unless there is one. A bounce keeps its empty
   * envelope sender. It implies `submission`.
   */
  rewriteSender?: string;
  /** Servers that a message may have been through. Default: 30. */
  maxHops?: number;
}

const PROXY_OPTIONS = new OptionTable("the options of a proxy", {
  ...REMOTE_OPTIONS.entries,
  relayFrom: protective(listOf()),
  submission: flag(),
  rewriteSender: checked("a bare ASCII address", isMailbox),
  maxHops: count(30),
});

/**
 * Relays mail to another server while its sender waits, and passes on that
 * server's verdict on each recipient and on the message. It has no queue.
 *
 * With `enableDSN`, requests for delivery status notifications are passed on. If the
 * upstream takes none, the proxy itself mails a "relayed" notice to a sender who
 * asked to hear of success.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { PureProxy } from "@batteries/net/smtpd";
 * import { MailCatcher } from "@batteries/net/smtpd/catcher";
 *
 * await using upstream = new MailCatcher();
 * await using server = new PureProxy({ port: 0 }, {
 *   remoteAddress: upstream.serverAddress,
 *   rewriteSender: "relay@a.test",
 * });
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * await client.write(new TextEncoder().encode(
 *   "HELO me\r\nMAIL FROM:<ada@a.test>\r\nRCPT TO:<bob@b.test>\r\n" +
 *   "DATA\r\nSubject: Hi\r\n.\r\nQUIT\r\n",
 * ));
 * const replies = await new Response(client.readable).text();
 * assert.match(replies, /250 2.0.0 OK/);
 * assert.equal((await upstream.next()).envelope.mailFrom, "relay@a.test");
 * ```
 */
export class PureProxy<Addr extends Address = NetAddress>
  extends SMTPServer<Addr> {
  readonly #policy: Policy;
  readonly #disk = new Budget(MAX_FILES_SIZE);
  /** By channel, and by `peer` too, since a subclass may copy the envelope. */
  readonly #forwarders = new WeakMap<object, Forwarder>();

  static {
    PROXY_OPTIONS.addTo(this);
  }

  /** Listens on `address`. */
  constructor(
    address: ListenAddressInit | UnixAddress,
    options: PureProxyOptions,
  ) {
    const route = routeOf(options);
    if (options.acceptAnyLogin) {
      throw new TypeError(
        "A proxy can't take acceptAnyLogin, since a login earns the right to relay",
      );
    }
    const given = PROXY_OPTIONS.read(options);
    const isListed = ipMatcher("relayFrom", given.relayFrom || []);
    super(address, options);
    const pool = new Pool(route);
    const routesFor = async (to: string, channel: SMTPChannel<Addr>) =>
      await this.mayRelay(to, channel) ? this[ROUTES](to) : undefined;
    this.#policy = { ...given, pool, routesFor, reached: new Reached() };
    const shared = this[SHARED];
    shared.settings.isProxy = true;
    shared.settings.isTrusted = (peer) =>
      "hostname" in peer && isListed(peer.hostname);
    shared.onMessage = (channel) =>
      this.#forwarders.set(channel.peer, this.#forwarderOf(channel));
    shared.onTransactionEnd = (channel) =>
      this.#forwarders.get(channel)?.endTransaction();
    super.whenClosed().then(() => pool.stop());
  }

  /** @ignore */
  [ROUTES](_recipient: string): Pool[] {
    return [this.#policy.pool];
  }

  /**
   * Whether a client may send to an address. By default it may if it is on this
   * machine, is in `relayFrom`, or has logged in.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { PureProxy } from "@batteries/net/smtpd";
   * import { MailCatcher } from "@batteries/net/smtpd/catcher";
   *
   * class Inward extends PureProxy {
   *   override mayRelay(address: string) {
   *     return address.endsWith("@example.com");
   *   }
   * }
   * await using upstream = new MailCatcher();
   * await using server = new Inward({ port: 0 }, {
   *   remoteAddress: upstream.serverAddress,
   * });
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode(
   *   "HELO me\r\nMAIL FROM:<ada@a.test>\r\nRCPT TO:<bob@b.test>\r\n" +
   *   "QUIT\r\n",
   * ));
   * const replies = await new Response(client.readable).text();
   * assert.match(replies, /554 5.7.1 Relaying is denied/);
   * ```
   */
  mayRelay(
    _address: string,
    channel: SMTPChannel<Addr>,
  ): boolean | Promise<boolean> {
    const { peer, user } = channel;
    return isLocal(peer) || user !== undefined ||
      this[SHARED].settings.isTrusted!(peer);
  }

  /** Asks the upstream server. */
  override verifyRecipient(
    address: string,
    channel: SMTPChannel<Addr>,
    options: string[] = [],
  ): Verdict | Promise<Verdict> {
    const reply = this.#forwarderOf(channel).addRecipient({ address, options });
    return reply.then(({ text }) => text);
  }

  /** Adds a Received field, relays the message, and gives the verdicts. */
  override processMessage(
    envelope: Envelope<Addr>,
  ): Verdict | Verdict[] | Promise<Verdict | Verdict[]> {
    return this.#forward(envelope, new Outgoing(envelope.data));
  }

  /** Does the same while the message arrives. */
  override processMessageStream(
    envelope: EnvelopeHead<Addr>,
    body: ReadableStream<Uint8Array<ArrayBuffer>>,
  ): Verdict | Verdict[] | Promise<Verdict | Verdict[]> {
    const copy = new MessageCopy(this[SHARED].budget, this.#disk);
    return Outgoing.from(piecesOf(body), copy)
      .then((message) => this.#forward(envelope, message))
      .finally(() => copy.release());
  }

  async #forward(
    envelope: EnvelopeHead<Addr>,
    message: Outgoing,
  ): Promise<string | string[]> {
    const forwarder = this.#forwarders.get(envelope.peer);
    if (!forwarder) throw new TypeError("The envelope has lost its peer");
    const result = await forwarder.forward(envelope, message);
    return Array.isArray(result) ? result.map(({ text }) => text) : result.text;
  }

  #forwarderOf(channel: SMTPChannel<Addr>): Forwarder {
    const forwarder = this.#forwarders.get(channel) ??
      new Forwarder(channel, this.#policy);
    this.#forwarders.set(channel, forwarder);
    return forwarder;
  }
}
