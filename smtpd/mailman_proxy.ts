import {
  type Address,
  type AddressInit,
  type NetAddress,
  resolveAddress,
} from "../_internal/base/address.ts";
import type { Route } from "./_client.ts";
import { ROUTES } from "./_relay.ts";
import { PureProxy, type PureProxyOptions } from "./pure_proxy.ts";

/** Options of a `MailmanProxy`. */
export interface MailmanProxyOptions extends PureProxyOptions {
  /** Mailman's LMTP server. Default: port 8024 of this machine. */
  mailmanAddress?: AddressInit;
  /**
   * The lists' posting addresses, such as `"dev@example.com"`. Without them,
   * Mailman is asked about every recipient, and those it refuses are relayed.
   */
  lists?: readonly string[];
}

/** What Mailman appends to a list's name for its other addresses. */
const SUFFIX =
  /-(bounces|confirm|join|leave|owner|request|subscribe|unsubscribe)(\+[^@]*)?@/;

/**
 * Hands mail for mailing lists to Mailman 3 over LMTP, and relays the rest. An
 * SMTP client gets 452 for recipients that need a transaction of their own.
 *
 * @example
 * ```ts
 * import { MailmanProxy } from "@batteries/net/smtpd";
 *
 * await new MailmanProxy({ port: 1025 }, {
 *   remoteAddress: { port: 25 },
 *   lists: ["dev@example.com"],
 * }).serveForever();
 * ```
 */
export class MailmanProxy<Addr extends Address = NetAddress>
  extends PureProxy<Addr> {
  readonly #mailman: Route;
  readonly #lists: Set<string> | undefined;

  /** Listens on `address`. */
  constructor(address: AddressInit, options: MailmanProxyOptions) {
    const mailman: Route = {
      address: resolveAddress(options?.mailmanAddress ?? { port: 8024 }),
      lmtp: true,
      tls: "none",
    };
    const lists = options?.lists &&
      new Set(options.lists.map((list) => list.toLowerCase()));
    super(address, options);
    this.#mailman = mailman;
    this.#lists = lists;
  }

  /** @internal */
  override [ROUTES](recipient: string): Route[] {
    const lists = this.#lists;
    if (!lists) return [this.#mailman, ...super[ROUTES](recipient)];
    const name = recipient.toLowerCase();
    const isList = lists.has(name) || lists.has(name.replace(SUFFIX, "@"));
    return isList ? [this.#mailman] : super[ROUTES](recipient);
  }
}
