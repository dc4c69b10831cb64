import type { Path } from "./_arguments.ts";
import { unexpected } from "./_client.ts";
import type { Outgoing } from "./_outgoing.ts";
import type { Pool } from "./_pool.ts";
import { NO_ROOM, Reply, worstOf } from "./_reply.ts";
import { type Sender, Upstream } from "./_upstream.ts";

const FAILED = new Reply("451 4.4.1 Cannot relay now, try again later");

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

  readonly #upstreams = new Map<Pool, Upstream>();
  readonly #report: (error: Error) => void;
  #isClosed = false;

  /** `report` hears the reason for each 451 that is the proxy's own. */
  constructor(sender: Sender, report: (error: Error) => void) {
    this.sender = sender;
    this.#report = report;
  }

  /** Whether the recipients' verdicts on the message could differ. */
  get isMixed(): boolean {
    return this.recipients.length > 1 &&
      this.recipients.some(({ upstream }) => upstream.isLmtp);
  }

  /** Offers a recipient to each route, until one gives anything but a 550. */
  async add(recipient: Path, routes: Pool[]): Promise<Reply> {
    let reply = FAILED;
    for (const pool of routes) {
      if (this.#isClosed) return FAILED;
      const upstream = this.#upstreams.get(pool) ??
        new Upstream(pool, this.sender);
      this.#upstreams.set(pool, upstream);
      reply = await upstream.addRecipient(recipient).catch(this.#fail);
      if (reply.isPositive) this.recipients.push({ ...recipient, upstream });
      // The sender must keep the mail while the proxy's configuration is mended.
      if (reply.isAboutClient) {
        return this.#fail(upstream.errorFor(unexpected(reply.text)));
      }
      if (upstream.senderRefusal || reply.code !== 550) break;
    }
    return reply;
  }

  /**
   * Gives a reply for each of `recipients`. A client that hears only one takes a
   * failure for that of all. So then lists go last, and only if all went well.
   */
  async send(message: Outgoing, hearsEach: boolean): Promise<Reply[]> {
    this.isUsed = true;
    const { recipients } = this;
    const upstreams = [...new Set(recipients.map(({ upstream }) => upstream))]
      .sort((a, b) => +a.isLmtp - +b.isLmtp);
    if (upstreams.length > 1 && !await message.gather()) {
      return recipients.map(() => NO_ROOM);
    }
    const replies = new Map<Upstream, Reply[]>();
    let forTheRest = FAILED;
    for (const upstream of upstreams) {
      const verdicts: Reply[] = [];
      replies.set(upstream, verdicts);
      await upstream.send(message, verdicts).catch((error) => {
        if (message.failure) throw message.failure.error;
        verdicts.push(this.#fail(error));
      });
      if (hearsEach || worstOf(verdicts).isPositive) continue;
      forTheRest = worstOf(verdicts);
      break;
    }
    return recipients.map(({ upstream }) =>
      replies.get(upstream)?.shift() ?? forTheRest
    );
  }

  close(): void {
    this.#isClosed = true;
    for (const upstream of this.#upstreams.values()) upstream.close();
  }

  readonly #fail = (error: Error): Reply => {
    if (!this.#isClosed) this.#report(error);
    return FAILED;
  };
}

/** The key of the method by which a proxy chooses the routes for a recipient. */
export const ROUTES: unique symbol = Symbol("routes");
