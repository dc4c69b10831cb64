import {
  type Address,
  type AddressInit,
  isLocal,
  type NetAddress,
  resolveAddress,
} from "../_internal/base/address.ts";
import { toBytes } from "../_internal/base/bytes.ts";
import { explain, report } from "../_internal/base/errors.ts";
import { certificatesIn } from "../_internal/socket/certificate.ts";
import { withDefaults } from "../_internal/socket/options.ts";
import { keywordOf, optionValue, type Path } from "./_arguments.ts";
import { Budget } from "./_budget.ts";
import { type Route, unexpected } from "./_client.ts";
import { relayedNotice, wantsSuccessNotice } from "./_dsn.ts";
import { piecesOf } from "./_incoming.ts";
import { MAX_FILES_SIZE, MessageCopy } from "./_message_copy.ts";
import { Outgoing } from "./_outgoing.ts";
import { Relay, ROUTES } from "./_relay.ts";
import { isPositive, worstOf } from "./_reply.ts";
import { SHARED } from "./_settings.ts";
import { countHops, receivedField } from "./_trace.ts";
import { Upstream } from "./_upstream.ts";
import type { SMTPChannel } from "./channel.ts";
import type {
  Credentials,
  Envelope,
  EnvelopeHead,
  Verdict,
} from "./envelope.ts";
import type { RemoteTls, SMTPServerOptions } from "./options.ts";
import { SMTPServer } from "./server.ts";

/** Options of a `PureProxy`. */
export interface PureProxyOptions extends SMTPServerOptions {
  /** The server that mail is relayed to. */
  remoteAddress: AddressInit;
  /** How to use TLS with it. Default: `"opportunistic"` with `remoteAuth`, or else `"none"`. */
  remoteTls?: RemoteTls;
  /** Certificates in PEM to trust for it, besides the usual ones. */
  remoteCaCerts?: string[];
  /** The login to give it, by AUTH PLAIN or LOGIN. */
  remoteAuth?: Credentials;
  /** Sends that login to another machine even without TLS. */
  allowInsecureRemoteAuth?: boolean;
  /** Milliseconds to wait for that server at each step, and five times as long
   * for its verdict on the message. Default: 120,000. */
  relayTimeout?: number;
  /** Servers that a message may have been through. Default: 30. */
  maxHops?: number;
}

const LIMITS = { relayTimeout: 120_000, maxHops: 30 };
const LOOP = "554 5.4.6 The message is going round in a loop";

function reporterFor(
  channel: SMTPChannel<Address>,
): (error: unknown) => Promise<void> {
  return (error) => report(() => channel.handleError(error, channel.peer));
}

function routeOf(options: PureProxyOptions): Route {
  const { remoteAuth: login, remoteCaCerts } = options;
  const { remoteTls: tls = login ? "opportunistic" : "none" } = options;
  const address = resolveAddress(options.remoteAddress);
  if (!["implicit", "starttls", "opportunistic", "none"].includes(tls)) {
    throw new TypeError(
      `Invalid remoteTls ${Deno.inspect(tls)}: ` +
        'expected "implicit", "starttls", "opportunistic" or "none"',
    );
  }
  if ("path" in address && (tls === "implicit" || tls === "starttls")) {
    throw new TypeError("remoteTls can't be used on a Unix socket");
  }
  if (login && !(login.username && typeof login.password === "string")) {
    throw new TypeError(
      "Invalid remoteAuth: expected a username and a password",
    );
  }
  const caCerts = remoteCaCerts?.flatMap((pem) =>
    certificatesIn("remoteCaCerts", pem)
  );
  const allowInsecureLogin = options.allowInsecureRemoteAuth;
  return { address, lmtp: false, tls, caCerts, login, allowInsecureLogin };
}

/**
 * Relays mail to another server while its sender waits, and passes on that
 * server's verdict on each recipient and on the message. It has no queue.
 *
 * @example
 * ```ts
 * import { PureProxy } from "@batteries/net/smtpd";
 *
 * await new PureProxy({ port: 1025 }, { remoteAddress: { port: 25 } })
 *   .serveForever();
 * ```
 */
export class PureProxy<Addr extends Address = NetAddress>
  extends SMTPServer<Addr> {
  readonly #limits: typeof LIMITS;
  readonly #route: Route;
  readonly #disk = new Budget(MAX_FILES_SIZE);
  readonly #relays = new WeakMap<object, Relay>();
  /** Where an envelope came from. The key is `peer`, since a subclass may copy the envelope. */
  readonly #channels = new WeakMap<Address, SMTPChannel<Addr>>();

  /** Listens on `address`. */
  constructor(address: AddressInit, options: PureProxyOptions) {
    if (!options?.remoteAddress) {
      throw new TypeError("A proxy needs the remoteAddress option");
    }
    if (options.acceptAnyLogin) {
      throw new TypeError(
        "A proxy can't take acceptAnyLogin, since a login earns the right to relay",
      );
    }
    const limits = withDefaults(LIMITS, options);
    const route = routeOf(options);
    super(address, options);
    this.#limits = limits;
    this.#route = route;
    const shared = this[SHARED];
    shared.settings.isProxy = true;
    shared.onMessage = (channel) => this.#channels.set(channel.peer, channel);
    shared.onTransactionEnd = (channel) => this.#close(channel);
  }

  /** @internal */
  [ROUTES](_recipient: string): Route[] {
    return [this.#route];
  }

  /** Whether a client may send to an address: if it is local or logged in. */
  mayRelay(
    _address: string,
    channel: SMTPChannel<Addr>,
  ): boolean | Promise<boolean> {
    return isLocal(channel.peer) || channel.user !== undefined;
  }

  /** Asks the upstream server. */
  override verifyRecipient(
    address: string,
    channel: SMTPChannel<Addr>,
    options: string[] = [],
  ): Verdict | Promise<Verdict> {
    const relay = this.#relays.get(channel) ??
      this.#open(channel, channel.mailFrom ?? "", channel.mailOptions);
    const needsOneVerdict = !this[SHARED].settings.lmtp;
    return this.#add(relay, channel, { address, options }, needsOneVerdict);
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
    const channel = this.#channels.get(envelope.peer);
    if (!channel) throw new TypeError("The envelope has lost its peer");
    const { mailFrom, mailOptions, rcptTos, rcptOptions } = envelope;
    if (countHops(message.start) >= this.#limits.maxHops) return LOOP;
    let relay = this.#relays.get(channel);
    const isAsked = !relay?.isUsed && relay?.sender.address === mailFrom &&
      relay.recipients.map(({ address }) => address).join("\n") ===
        rcptTos.join("\n");
    if (!relay || !isAsked) {
      // A subclass has changed the envelope, judged recipients itself, or sends again.
      relay = this.#open(channel, mailFrom, mailOptions);
      for (const [i, address] of rcptTos.entries()) {
        const options = rcptOptions[i] ?? [];
        const reply = await this.#add(relay, channel, { address, options });
        if (!isPositive(reply)) return reply;
      }
    }
    const { settings } = this[SHARED];
    message.trace = toBytes(receivedField(envelope, settings, new Date()));
    const replies = await relay.send(message, isAsked && !!settings.lmtp);
    await this.#confirm(relay, replies, message).catch(reporterFor(channel));
    return isAsked ? replies : worstOf(replies);
  }

  /** Sends the notice of success that was asked for, where no later server will. */
  async #confirm(
    { sender, recipients }: Relay,
    replies: string[],
    message: Outgoing,
  ): Promise<void> {
    const due = recipients.filter((recipient, i) =>
      isPositive(replies[i]) && wantsSuccessNotice(recipient) &&
      !recipient.upstream.offers("DSN")
    );
    if (due.length === 0 || sender.address === "") return;
    const text = relayedNotice(sender, due, message.start, new Date());
    const options = sender.options.filter((option) =>
      /^(SMTPUTF8|X-HOPS)/.test(option)
    );
    const upstream = new Upstream(this.#route, {
      ...sender,
      address: "",
      options,
    });
    try {
      const notice = new Outgoing(toBytes(text));
      let reply = await upstream.addRecipient({
        address: sender.address,
        options: [],
      });
      if (isPositive(reply)) [reply] = await upstream.send(notice);
      if (!isPositive(reply)) throw new Error(unexpected(reply));
    } catch (error) {
      throw explain(error, `Cannot notify <${sender.address}> of the delivery`);
    } finally {
      upstream.close();
    }
  }

  #open(channel: SMTPChannel<Addr>, address: string, given: string[]): Relay {
    const hops = Number(optionValue(given, "X-HOPS") ?? 0) + 1;
    const options = given.filter((option) => keywordOf(option) !== "X-HOPS");
    const relay = new Relay({
      fqdn: channel.fqdn,
      address,
      options: [...options, `X-HOPS=${hops}`],
      timeout: this.#limits.relayTimeout,
    }, reporterFor(channel));
    this.#close(channel);
    this.#relays.set(channel, relay);
    if (!channel.connected) this.#close(channel);
    return relay;
  }

  #close(channel: SMTPChannel<Addr>): void {
    this.#relays.get(channel)?.close();
    this.#relays.delete(channel);
  }

  async #add(
    relay: Relay,
    channel: SMTPChannel<Addr>,
    recipient: Path,
    needsOneVerdict = false,
  ): Promise<string> {
    const { address } = recipient;
    if (!await this.mayRelay(address, channel)) {
      return "554 5.7.1 Relaying is denied";
    }
    const hops = Number(optionValue(relay.sender.options, "X-HOPS"));
    if (hops > this.#limits.maxHops) return LOOP;
    return await relay.add(recipient, this[ROUTES](address), needsOneVerdict);
  }
}
