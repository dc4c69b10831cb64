// The side door by which the inbox sends a stored message to another server.

import { quietHostname } from "../_internal/base/host.ts";
import { Outgoing } from "./_outgoing.ts";
import { Pool } from "./_pool.ts";
import type { Reply } from "./_reply.ts";
import { REMOTE_OPTIONS, routeOf } from "./_route.ts";
import { Upstream } from "./_upstream.ts";
import type { RemoteOptions } from "./options.ts";

export { REMOTE_OPTIONS };

/** Sends whole messages, each on a connection of its own. */
export class Courier {
  readonly #pool: Pool;

  constructor(route: RemoteOptions | Pool) {
    this.#pool = route instanceof Pool
      ? route
      : new Pool(routeOf(REMOTE_OPTIONS.take(route)));
  }

  /** Gives a reply for each recipient, and throws if there are none to be had. */
  async send(
    mail: { mailFrom: string; rcptTos: string[]; data: Uint8Array },
    { fqdn = quietHostname(), options }: {
      fqdn?: string;
      /** The parameters of MAIL, if not those that the message calls for. */
      options?: string[];
    } = {},
  ): Promise<Reply[]> {
    const { mailFrom: address, rcptTos, data } = mail;
    const message = new Outgoing(data);
    options ??= [`SIZE=${data.length}`];
    if (/[^\0-~]/.test(address + rcptTos.join())) options.push("SMTPUTF8");
    const sender = { address, options, fqdn, owner: {} };
    const upstream = new Upstream(this.#pool, sender);
    try {
      const replies: Reply[] = [];
      for (const address of rcptTos) {
        replies.push(await upstream.addRecipient({ address, options: [] }));
      }
      if (!replies.some(({ isPositive }) => isPositive)) return replies;
      const [verdict] = await upstream.send(message);
      return replies.map((reply) => reply.isPositive ? verdict : reply);
    } finally {
      upstream.close();
      this.#pool.dismiss(sender.owner);
    }
  }
}
