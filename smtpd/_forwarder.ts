import type { Address } from "../_internal/base/address.ts";
import { latin1, toBytes } from "../_internal/base/bytes.ts";
import { blamePeer, messageOf, report } from "../_internal/base/errors.ts";
import { keywordOf, optionValue, type Path } from "./_arguments.ts";
import { unexpected } from "./_client.ts";
import { Courier } from "./_courier.ts";
import { relayedNotice, wantsSuccessNotice } from "./_dsn.ts";
import { complete, receivedField, rewriteAuthor } from "./_fields.ts";
import { MAX_HEADER_SIZE, nameOf } from "./_header.ts";
import type { Outgoing } from "./_outgoing.ts";
import type { Pool } from "./_pool.ts";
import { digestOf, type Reached } from "./_reached.ts";
import { Relay } from "./_relay.ts";
import { NO_ROOM, Reply, worstOf } from "./_reply.ts";
import { DIALOGUE } from "./_settings.ts";
import type { SMTPChannel } from "./channel.ts";
import type { EnvelopeHead } from "./envelope.ts";

type Channel = SMTPChannel<Address>;
type Head = EnvelopeHead<Address>;

/** What a proxy's forwarders have in common. */
export interface Policy {
  maxHops: number;
  rewriteSender?: string;
  submission: boolean;
  /** The upstream server. */
  pool: Pool;
  reached: Reached;
  /** The routes to try for a recipient, or `undefined` if the client may not relay. */
  routesFor(address: string, channel: Channel): Promise<Pool[] | undefined>;
}

const LOOP = new Reply("554 5.4.6 The message is going round in a loop");
const DENIED = new Reply("554 5.7.1 Relaying is denied");
const LONG_HEADER = new Reply("552 5.3.4 The header is over 1 MiB");
const REPEATED = new Reply("250 2.0.0 Delivered before");

const listOf = (paths: Path[]) =>
  paths.map(({ address }) => address).join("\n");

/** Passes on the mail of one client, and owns the connections that are kept for it. */
export class Forwarder {
  readonly #channel: Channel;
  readonly #policy: Policy;
  readonly #pools = new Set<Pool>();
  #relay: Relay | undefined;
  #reported: Error | undefined;

  constructor(channel: Channel, policy: Policy) {
    this.#channel = channel;
    this.#policy = policy;
  }

  async addRecipient(recipient: Path): Promise<Reply> {
    const { mailFrom, mailOptions } = this.#channel;
    const relay = this.#relay ?? this.#open(mailFrom ?? "", mailOptions);
    const { routesFor, maxHops } = this.#policy;
    const pools = await routesFor(recipient.address, this.#channel);
    if (!pools) return DENIED;
    const hops = Number(optionValue(relay.sender.options, "X-HOPS"));
    if (hops > maxHops) return LOOP;
    for (const pool of pools) this.#pools.add(pool);
    return await relay.add(recipient, pools);
  }

  /** Gives a reply for each recipient that the client gave, or one for all. */
  async forward(envelope: Head, message: Outgoing): Promise<Reply | Reply[]> {
    const { maxHops, reached } = this.#policy;
    if (message.headerSize > MAX_HEADER_SIZE) return LONG_HEADER;
    const hops = message.fields.filter((field) => nameOf(field) === "received");
    if (hops.length >= maxHops) return LOOP;
    const { rcptTos, rcptOptions } = envelope;
    const all = rcptTos.map((address, i) => ({
      address,
      options: rcptOptions[i] ?? [],
    }));
    const given = this.#relay;
    const relay = await this.#relayFor(envelope, all);
    if (relay instanceof Reply) return relay;
    const hearsEach = relay === given &&
      !!this.#channel[DIALOGUE].settings.lmtp;
    if (!hearsEach && (relay.isMixed || reached.knowsAny(rcptTos))) {
      return await this.#sendOnce(envelope, all, message);
    }
    const replies = await this.#send(relay, envelope, message, hearsEach);
    return relay === given ? replies : worstOf(replies);
  }

  endTransaction(): void {
    this.#relay?.close();
    this.#relay = undefined;
    if (this.#channel.connected) return;
    for (const pool of this.#pools) pool.dismiss(this);
  }

  #open(mailFrom: string, given: string[]): Relay {
    const hops = Number(optionValue(given, "X-HOPS") ?? 0) + 1;
    const options = given.filter((option) => keywordOf(option) !== "X-HOPS");
    this.endTransaction();
    const relay = this.#relay = new Relay({
      fqdn: this.#channel.fqdn,
      address: this.#senderFor(mailFrom),
      options: [...options, `X-HOPS=${hops}`],
      owner: this,
    }, (error) => {
      this.#channel[DIALOGUE].reason = error.message;
      if (error !== this.#reported) this.#report(this.#reported = error);
    });
    if (!this.#channel.connected) relay.close();
    return relay;
  }

  #senderFor(mailFrom: string): string {
    return mailFrom && (this.#policy.rewriteSender ?? mailFrom);
  }

  #report(error: Error): void {
    report(() => this.#channel.handleError(error, this.#channel.peer));
  }

  /**
   * The open transaction if it has just these recipients, or else a new one. A
   * subclass may have changed the envelope, judged recipients itself, or sent before.
   */
  async #relayFor(envelope: Head, recipients: Path[]): Promise<Relay | Reply> {
    const open = this.#relay;
    const fits = open && !open.isUsed &&
      open.sender.address === this.#senderFor(envelope.mailFrom) &&
      listOf(open.recipients) === listOf(recipients);
    if (fits) return open;
    const relay = this.#open(envelope.mailFrom, envelope.mailOptions);
    for (const recipient of recipients) {
      const reply = await this.addRecipient(recipient);
      if (!reply.isPositive) return reply;
    }
    return relay;
  }

  /** Sends to those whom no earlier try of the message has reached. */
  async #sendOnce(
    envelope: Head,
    all: Path[],
    message: Outgoing,
  ): Promise<Reply> {
    const { reached } = this.#policy;
    if (!await message.gather()) return NO_ROOM;
    const digest = await digestOf(envelope.mailFrom, message);
    // Bare text, such as "Disk full", may be a new alarm, which a person must get.
    const isBare = message.fields.length === 0;
    const due = all.filter(({ address }) => !reached.has(digest, address));
    const relay = await this.#relayFor(envelope, due);
    if (relay instanceof Reply) return relay;
    const replies = await this.#send(relay, envelope, message, false);
    const verdict = worstOf(replies) ?? REPEATED;
    for (const [i, { address, upstream }] of relay.recipients.entries()) {
      const counts = replies[i].isPositive && (upstream.isLmtp || !isBare);
      if (counts && verdict.isRefusal) reached.add(digest, address);
    }
    if (verdict.isPositive) {
      for (const { address } of all) reached.delete(digest, address);
    }
    return verdict;
  }

  /** Edits the header, sends, and confirms where no later server will. */
  async #send(
    relay: Relay,
    envelope: Head,
    message: Outgoing,
    hearsEach: boolean,
  ): Promise<Reply[]> {
    const { rewriteSender, submission, pool } = this.#policy;
    const { settings } = this.#channel[DIALOGUE];
    const { mailFrom } = envelope;
    const time = new Date();
    const given = message.fields;
    let fields = rewriteSender
      ? rewriteAuthor(given, rewriteSender, latin1(toBytes(mailFrom)))
      : given;
    if (submission || rewriteSender) {
      fields = complete(fields, settings.fqdn, time);
    }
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
      const [reply] = await new Courier(pool).send(
        { mailFrom: "", rcptTos: [mailFrom], data },
        { fqdn: sender.fqdn, options },
      );
      if (!reply.isPositive) throw unexpected(reply.text);
    } catch (error) {
      const problem = `Cannot notify <${mailFrom}> of the delivery`;
      this.#report(blamePeer(new Error(`${problem}: ${messageOf(error)}`)));
    }
    return replies;
  }
}
