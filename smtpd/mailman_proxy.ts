import type {
  Address,
  AddressInit,
  NetAddress,
  UnixAddress,
} from "../_internal/base/address.ts";
import { listOf, OptionTable, parsedBy } from "../_internal/base/options.ts";
import type { ListenAddressInit } from "../_internal/socket/options.ts";
import { Pool } from "./_pool.ts";
import { routeOf } from "./_route.ts";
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

const MAILMAN_OPTIONS = new OptionTable("the options of a MailmanProxy", {
  mailmanAddress: parsedBy(),
  lists: listOf(),
});

/** What Mailman appends to a list's name for its other addresses. */
const SUFFIX =
  /-(bounces|confirm|join|leave|owner|request|subscribe|unsubscribe)(\+[^@]*)?@/;

/**
 * Hands mail for mailing lists to Mailman 3 over LMTP, and relays the rest.
 *
 * If only some recipients take a message, an SMTP client hears of a failure, and its
 * retry goes to the others alone. The proxy remembers 10,000 such deliveries, for
 * five days or until it stops. A retry is the same message but for Received fields.
 * A message without any header is relayed to people again, since it may be a new one.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { MailmanProxy } from "@batteries/net/smtpd";
 * import { MailCatcher } from "@batteries/net/smtpd/catcher";
 *
 * await using upstream = new MailCatcher();
 * await using mailman = new MailCatcher({ port: 0 }, { lmtp: true });
 * await using server = new MailmanProxy({ port: 0 }, {
 *   remoteAddress: upstream.serverAddress,
 *   mailmanAddress: mailman.serverAddress,
 *   lists: ["bob@b.test"],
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
 * assert.equal((await mailman.next()).subject, "Hi");
 * ```
 */
export class MailmanProxy<Addr extends Address = NetAddress>
  extends PureProxy<Addr> {
  readonly #mailman: Pool;
  readonly #lists: Set<string> | undefined;

  static {
    MAILMAN_OPTIONS.addTo(this);
  }

  /** Listens on `address`. */
  constructor(
    address: ListenAddressInit | UnixAddress,
    options: MailmanProxyOptions,
  ) {
    const { lists, relayTimeout } = MAILMAN_OPTIONS.read(options);
    const remoteAddress = options.mailmanAddress ?? { port: 8024 };
    const route = routeOf({ remoteAddress, relayTimeout });
    super(address, options);
    this.#mailman = new Pool({ ...route, fqdn: options.fqdn, isLmtp: true });
    this.#lists = lists && new Set(lists.map((list) => list.toLowerCase()));
  }

  /** @ignore */
  override [ROUTES](recipient: string): Pool[] {
    const lists = this.#lists;
    if (!lists) return [this.#mailman, ...super[ROUTES](recipient)];
    const name = recipient.toLowerCase();
    const isList = lists.has(name) || lists.has(name.replace(SUFFIX, "@"));
    return isList ? [this.#mailman] : super[ROUTES](recipient);
  }
}
