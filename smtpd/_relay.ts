import type { Path } from "./_arguments.ts";
import type { Route } from "./_client.ts";
import type { Outgoing } from "./_outgoing.ts";
import { isPositive, NO_ROOM, worstOf } from "./_reply.ts";
import { type Sender, Upstream } from "./_upstream.ts";

const FAILED = "451 4.4.1 Cannot relay now, try again later";
/** Senders take 452 as a request to send the rest anew (RFC 5321 §4.5.3.1.10). */
const SEPARATELY = "452 4.5.3 Send to this recipient in a separate transaction";

/** A recipient that was accepted, and by whom. */
export interface Recipient extends Path {
  upstream: Upstream;
}

/** The upstream side of one transaction, which may go by several routes. */
export class Relay {
  readonly sender: Sender;
  readonly recipients: Recipient[] = [];
  /** A transaction carries one message, and this one has had its own. */
  isUsed = false;

  readonly #upstreams = new Map<Route, Upstream>();
  readonly #report: (error: unknown) => void;
  readonly #reported = new Set<unknown>();
  #isClosed = false;

  constructor(sender: Sender, report: (error: unknown) => void) {
    this.sender = sender;
    this.#report = report;
  }

  /**
   * Offers a recipient to each route, until one gives anything but a 550. With
   * `needsOneVerdict`, it is put off if its verdict on the message could differ
   * from the others': if it goes by another route, or by LMTP.
   */
  async add(
    recipient: Path,
    routes: Route[],
    needsOneVerdict = false,
  ): Promise<string> {
    const only = needsOneVerdict ? this.recipients[0]?.upstream : undefined;
    if (only?.route.lmtp) return SEPARATELY;
    let reply = FAILED;
    for (const route of routes) {
      if (this.#isClosed) return FAILED;
      const upstream = this.#upstreams.get(route) ??
        new Upstream(route, this.sender);
      this.#upstreams.set(route, upstream);
      reply = await upstream.addRecipient(recipient).catch(this.#fail);
      if (isPositive(reply)) {
        if (only && only !== upstream) return SEPARATELY;
        this.recipients.push({ ...recipient, upstream });
      }
      if (upstream.senderRefusal || !reply.startsWith("550")) break;
    }
    return reply;
  }

  /**
   * Gives a reply for each of `recipients`. A client that hears only one will send
   * it all again after a failure. So then lists go last, and only if all went well.
   */
  async send(message: Outgoing, hearsEach: boolean): Promise<string[]> {
    this.isUsed = true;
    const { recipients } = this;
    const upstreams = [...new Set(recipients.map(({ upstream }) => upstream))]
      .sort((a, b) => +a.route.lmtp - +b.route.lmtp);
    if (upstreams.length > 1 && !await message.gather()) {
      return recipients.map(() => NO_ROOM);
    }
    const replies = new Map<Upstream, string[]>();
    for (const upstream of upstreams) {
      const verdicts = await upstream.send(message).catch((error) => {
        if (message.failure) throw message.failure.error;
        return [this.#fail(error)];
      });
      if (!hearsEach && !verdicts.every(isPositive)) {
        return recipients.map(() => worstOf(verdicts));
      }
      replies.set(upstream, verdicts);
    }
    return recipients.map(({ upstream }) =>
      replies.get(upstream)!.shift() ?? FAILED
    );
  }

  close(): void {
    this.#isClosed = true;
    for (const upstream of this.#upstreams.values()) upstream.close();
  }

  readonly #fail = (error: unknown): string => {
    if (!this.#isClosed && !this.#reported.has(error)) this.#report(error);
    this.#reported.add(error);
    return FAILED;
  };
}

/** The key of the method by which a proxy chooses the routes for a recipient. */
export const ROUTES: unique symbol = Symbol("routes");
