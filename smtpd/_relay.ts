import { isPositive, worstOf } from "./_reply.ts";
import { type Route, type Sender, Upstream } from "./_upstream.ts";

const UNREACHABLE = "451 4.4.1 The next server did not answer, try again later";

/** The upstream side of one transaction, which may go by several routes. */
export class Relay {
  readonly sender: Sender;
  /** The recipients that were accepted, in order. */
  readonly recipients: string[] = [];

  readonly #upstreams = new Map<Route, Upstream>();
  readonly #carriers: Upstream[] = [];
  readonly #report: (error: unknown) => void;
  readonly #reported = new Set<unknown>();
  #isClosed = false;

  constructor(sender: Sender, report: (error: unknown) => void) {
    this.sender = sender;
    this.#report = report;
  }

  /** Offers a recipient to each route, until one gives anything but a 550. */
  async add(
    address: string,
    options: string[],
    routes: Route[],
  ): Promise<string> {
    let reply = UNREACHABLE;
    for (const route of routes) {
      if (this.#isClosed) return UNREACHABLE;
      const upstream = this.#upstreams.get(route) ??
        new Upstream(route, this.sender);
      this.#upstreams.set(route, upstream);
      reply = await upstream.addRecipient(address, options).catch(this.#fail);
      if (isPositive(reply)) {
        this.recipients.push(address);
        this.#carriers.push(upstream);
      }
      if (!upstream.tookSender || !reply.startsWith("550")) break;
    }
    return reply;
  }

  /**
   * Gives a reply for each of `recipients`. A client that hears only one will send
   * it all again after a failure. So then lists go last, and only if all went well.
   */
  async send(data: Uint8Array, hearsEach: boolean): Promise<string[]> {
    const replies = new Map<Upstream, string[]>();
    const routes = [...this.#upstreams].sort(([a], [b]) => +a.lmtp - +b.lmtp);
    for (const [, upstream] of routes) {
      if (!this.#carriers.includes(upstream)) continue;
      const verdicts = await upstream.send(data).catch((
        error,
      ) => [this.#fail(error)]);
      if (!hearsEach && !verdicts.every(isPositive)) {
        return this.recipients.map(() => worstOf(verdicts));
      }
      replies.set(upstream, verdicts);
    }
    return this.#carriers.map((by) => replies.get(by)!.shift() ?? UNREACHABLE);
  }

  close(): void {
    this.#isClosed = true;
    for (const upstream of this.#upstreams.values()) upstream.close();
  }

  readonly #fail = (error: unknown): string => {
    if (!this.#isClosed && !this.#reported.has(error)) this.#report(error);
    this.#reported.add(error);
    return UNREACHABLE;
  };
}

/** The key of the method by which a proxy chooses the routes for a recipient. */
export const ROUTES: unique symbol = Symbol("routes");
