import {
  type Address,
  type AddressInit,
  isLocal,
  type NetAddress,
} from "../_internal/base/address.ts";
import { concat, toBytes } from "../_internal/base/bytes.ts";
import { report } from "../_internal/base/errors.ts";
import { withDefaults } from "../_internal/socket/options.ts";
import { keywordOf, optionValue } from "./_arguments.ts";
import { Relay, ROUTES } from "./_relay.ts";
import { isPositive, worstOf } from "./_reply.ts";
import { SHARED } from "./_settings.ts";
import { countHops, receivedField } from "./_trace.ts";
import type { Route } from "./_upstream.ts";
import type { SMTPChannel } from "./channel.ts";
import type { Envelope, Verdict } from "./envelope.ts";
import type { SMTPServerOptions } from "./options.ts";
import { SMTPServer } from "./server.ts";

/** Options of a `PureProxy`. */
export interface PureProxyOptions extends SMTPServerOptions {
  /** The server that mail is relayed to. */
  remoteAddress: AddressInit;
  /** Milliseconds to wait for that server at each step, and five times as long
   * for its verdict on the message. Default: 120,000. */
  relayTimeout?: number;
  /** Servers that a message may have been through. Default: 30. */
  maxHops?: number;
}

const LIMITS = { relayTimeout: 120_000, maxHops: 30 };
const LOOP = "554 5.4.6 The message is going round in a loop";

/**
 * Relays mail to another server while its sender waits, and passes on that
 * server's verdict on each recipient and on the message. It stores nothing.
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
    super(address, options);
    this.#limits = limits;
    this.#route = { address: this.remoteAddress!, lmtp: false };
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
    return this.#add(relay, channel, address, options);
  }

  /** Adds a Received field, relays the message, and gives the verdicts. */
  override processMessage(
    envelope: Envelope<Addr>,
  ): Verdict | Verdict[] | Promise<Verdict | Verdict[]> {
    return this.#forward(envelope);
  }

  async #forward(envelope: Envelope<Addr>): Promise<string | string[]> {
    const channel = this.#channels.get(envelope.peer);
    if (!channel) throw new TypeError("The envelope has lost its peer");
    const { mailFrom, mailOptions, rcptTos, rcptOptions, data } = envelope;
    if (countHops(data) >= this.#limits.maxHops) return LOOP;
    let relay = this.#relays.get(channel);
    const isAsked = relay?.sender.address === mailFrom &&
      relay.recipients.join("\n") === rcptTos.join("\n");
    if (!relay || !isAsked) {
      // A subclass has changed the envelope, or has judged recipients itself.
      relay = this.#open(channel, mailFrom, mailOptions);
      for (const [i, address] of rcptTos.entries()) {
        const reply = await this.#add(relay, channel, address, rcptOptions[i]);
        if (!isPositive(reply)) return reply;
      }
    }
    const { settings } = this[SHARED];
    const received = toBytes(receivedField(envelope, settings, new Date()));
    const replies = await relay.send(
      concat([received, data]),
      isAsked && !!settings.lmtp,
    );
    return isAsked ? replies : worstOf(replies);
  }

  #open(channel: SMTPChannel<Addr>, address: string, given: string[]): Relay {
    const hops = Number(optionValue(given, "X-HOPS") ?? 0) + 1;
    const options = given.filter((option) => keywordOf(option) !== "X-HOPS");
    const relay = new Relay({
      fqdn: channel.fqdn,
      address,
      options: [...options, `X-HOPS=${hops}`],
      timeout: this.#limits.relayTimeout,
    }, (error) => report(() => channel.handleError(error, channel.peer)));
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
    address: string,
    options: string[] = [],
  ): Promise<string> {
    if (!await this.mayRelay(address, channel)) {
      return "554 5.7.1 Relaying is denied";
    }
    const hops = Number(optionValue(relay.sender.options, "X-HOPS"));
    if (hops > this.#limits.maxHops) return LOOP;
    return await relay.add(address, options, this[ROUTES](address));
  }
}
