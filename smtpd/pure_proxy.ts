import {
  type Address,
  type AddressInit,
  isLocal,
  type NetAddress,
  type UnixAddress,
} from "../_internal/base/address.ts";
import { latin1, toBytes } from "../_internal/base/bytes.ts";
import { blamePeer, messageOf, report } from "../_internal/base/errors.ts";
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
import { keywordOf, optionValue, type Path } from "./_arguments.ts";
import { Budget } from "./_budget.ts";
import { unexpected } from "./_client.ts";
import { Courier } from "./_courier.ts";
import { relayedNotice, wantsSuccessNotice } from "./_dsn.ts";
import { MAX_HEADER_SIZE, nameOf } from "./_header.ts";
import { piecesOf } from "./_incoming.ts";
import { MAX_FILES_SIZE, MessageCopy } from "./_message_copy.ts";
import { Outgoing } from "./_outgoing.ts";
import { Pool } from "./_pool.ts";
import { digestOf, Reached } from "./_reached.ts";
import { Relay, ROUTES } from "./_relay.ts";
import { NO_ROOM, Reply, worstOf } from "./_reply.ts";
import { REMOTE_OPTIONS, routeOf } from "./_route.ts";
import { DIALOGUE, SHARED } from "./_settings.ts";
import { complete, rewriteAuthor } from "./_submission.ts";
import { receivedField } from "./_trace.ts";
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

const LOOP = new Reply("554 5.4.6 The message is going round in a loop");
const DENIED = new Reply("554 5.7.1 Relaying is denied");
const LONG_HEADER = `552 5.3.4 The header is over ${MAX_HEADER_SIZE} bytes`;

function reportTo(channel: SMTPChannel<Address>, error: unknown): void {
  report(() => channel.handleError(error, channel.peer));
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
  readonly #maxHops: number;
  readonly #pool: Pool;
  readonly #usedPools = new Set<Pool>();
  readonly #rewriteSender: string | undefined;
  readonly #isSubmission: boolean;
  readonly #reached = new Reached();
  readonly #disk = new Budget(MAX_FILES_SIZE);
  readonly #relays = new WeakMap<object, Relay>();
  /** Where an envelope came from. The key is `peer`, since a subclass may copy the envelope. */
  readonly #channels = new WeakMap<Address, SMTPChannel<Addr>>();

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
    const { rewriteSender, submission, maxHops } = PROXY_OPTIONS.read(options);
    const isListed = ipMatcher("relayFrom", options.relayFrom);
    super(address, options);
    this.#maxHops = maxHops;
    this.#pool = new Pool(route);
    this.#rewriteSender = rewriteSender;
    this.#isSubmission = !!(submission || rewriteSender);
    const shared = this[SHARED];
    const { settings } = shared;
    settings.isProxy = true;
    settings.isTrusted = (peer) =>
      "hostname" in peer && isListed(peer.hostname);
    shared.onMessage = (channel) => this.#channels.set(channel.peer, channel);
    shared.onTransactionEnd = (channel) => this.#close(channel);
    super.whenClosed().then(() => this.#pool.stop());
  }

  /** @internal */
  [ROUTES](_recipient: string): Pool[] {
    return [this.#pool];
  }

  /**
   * Whether a client may send to an address. By default it may if it is on this
   * machine, is in `relayFrom`, or has logged in.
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
    const relay = this.#relays.get(channel) ??
      this.#open(channel, channel.mailFrom ?? "", channel.mailOptions);
    return this.#add(relay, channel, { address, options }).then(({ text }) =>
      text
    );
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
    if (message.headerSize > MAX_HEADER_SIZE) return LONG_HEADER;
    const hops = message.fields.filter((field) => nameOf(field) === "received");
    if (hops.length >= this.#maxHops) return LOOP.text;
    const { mailFrom, rcptTos, rcptOptions } = envelope;
    const all = rcptTos.map((address, i) => ({
      address,
      options: rcptOptions[i] ?? [],
    }));
    const relay = await this.#relayFor(channel, envelope, all);
    if (relay instanceof Reply) return relay.text;
    // The client hears each verdict only if the recipients are those that it gave.
    const isAsGiven = rcptTos.join("\n") === channel.rcptTos.join("\n");
    const hearsEach = isAsGiven && !!this[SHARED].settings.lmtp;
    const reached = this.#reached;
    if (hearsEach || !relay.isMixed && !reached.knowsAny(rcptTos)) {
      const replies = await this.#send(
        relay,
        channel,
        envelope,
        message,
        hearsEach,
      );
      return isAsGiven
        ? replies.map(({ text }) => text)
        : worstOf(replies).text;
    }

    if (!await message.gather()) return NO_ROOM.text;
    const digest = await digestOf(mailFrom, message);
    const due = all.filter(({ address }) => !reached.has(digest, address));
    const rest = await this.#relayFor(channel, envelope, due);
    if (rest instanceof Reply) return rest.text;
    const replies = await this.#send(rest, channel, envelope, message, false);
    const verdict = worstOf(replies) ?? new Reply("250 2.0.0 Delivered before");
    if (verdict.isPositive) rcptTos.forEach((to) => reached.delete(digest, to));
    else {
      const served = due.filter((_, i) => replies[i].isPositive);
      for (const { address } of served) reached.add(digest, address);
    }
    return verdict.text;
  }

  /**
   * The open transaction if it has just these recipients, or else a new one. A
   * subclass may have changed the envelope, judged recipients itself, or sent before.
   */
  async #relayFor(
    channel: SMTPChannel<Addr>,
    { mailFrom, mailOptions }: EnvelopeHead<Addr>,
    recipients: Path[],
  ): Promise<Relay | Reply> {
    const listOf = (paths: Path[]) =>
      paths.map(({ address }) => address).join("\n");
    const open = this.#relays.get(channel);
    const fits = open && !open.isUsed &&
      open.sender.address === this.#senderFor(mailFrom) &&
      listOf(open.recipients) === listOf(recipients);
    if (fits) return open;
    const relay = this.#open(channel, mailFrom, mailOptions);
    for (const recipient of recipients) {
      const reply = await this.#add(relay, channel, recipient);
      if (!reply.isPositive) return reply;
    }
    return relay;
  }

  /** Edits the header, sends, and confirms where no later server will. */
  async #send(
    relay: Relay,
    channel: SMTPChannel<Addr>,
    envelope: EnvelopeHead<Addr>,
    message: Outgoing,
    hearsEach: boolean,
  ): Promise<Reply[]> {
    const { settings } = this[SHARED];
    const { mailFrom } = envelope;
    const time = new Date();
    const given = message.fields;
    let fields = this.#rewriteSender
      ? rewriteAuthor(given, this.#rewriteSender, latin1(toBytes(mailFrom)))
      : given;
    if (this.#isSubmission) fields = complete(fields, settings.fqdn, time);
    message.fields = [receivedField(envelope, settings, time), ...fields];
    const replies = await relay.send(message, hearsEach);

    const due = relay.recipients.filter((recipient, i) =>
      replies[i].isPositive && wantsSuccessNotice(recipient) &&
      !recipient.upstream.offers("DSN")
    );
    if (due.length === 0 || mailFrom === "") return replies;
    const sender = { ...relay.sender, address: mailFrom };
    const data = toBytes(relayedNotice(sender, due, given, time));
    const options = sender.options.filter((one) => keywordOf(one) === "X-HOPS");
    try {
      const [reply] = await new Courier(this.#pool).send(
        { mailFrom: "", rcptTos: [mailFrom], data },
        { fqdn: sender.fqdn, options },
      );
      if (!reply.isPositive) throw unexpected(reply.text);
    } catch (error) {
      const problem = `Cannot notify <${mailFrom}> of the delivery`;
      reportTo(
        channel,
        blamePeer(new Error(`${problem}: ${messageOf(error)}`)),
      );
    }
    return replies;
  }

  #senderFor(mailFrom: string): string {
    return mailFrom && (this.#rewriteSender ?? mailFrom);
  }

  #open(channel: SMTPChannel<Addr>, mailFrom: string, given: string[]): Relay {
    const hops = Number(optionValue(given, "X-HOPS") ?? 0) + 1;
    const options = given.filter((option) => keywordOf(option) !== "X-HOPS");
    let reported: Error | undefined;
    const relay = new Relay({
      fqdn: channel.fqdn,
      address: this.#senderFor(mailFrom),
      options: [...options, `X-HOPS=${hops}`],
      owner: channel,
    }, (error) => {
      channel[DIALOGUE].reason = error.message;
      if (error !== reported) reportTo(channel, reported = error);
    });
    this.#close(channel);
    this.#relays.set(channel, relay);
    if (!channel.connected) this.#close(channel);
    return relay;
  }

  #close(channel: SMTPChannel<Addr>): void {
    this.#relays.get(channel)?.close();
    this.#relays.delete(channel);
    if (channel.connected) return;
    for (const pool of this.#usedPools) pool.dismiss(channel);
  }

  async #add(
    relay: Relay,
    channel: SMTPChannel<Addr>,
    recipient: Path,
  ): Promise<Reply> {
    const { address } = recipient;
    if (!await this.mayRelay(address, channel)) return DENIED;
    const hops = Number(optionValue(relay.sender.options, "X-HOPS"));
    if (hops > this.#maxHops) return LOOP;
    const pools = this[ROUTES](address);
    for (const pool of pools) this.#usedPools.add(pool);
    return await relay.add(recipient, pools);
  }
}
