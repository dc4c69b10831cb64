import { formatAddress } from "../_internal/base/address.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { nextTurn, shouldYield } from "../_internal/base/turn.ts";
import { keywordOf, type Path } from "./_arguments.ts";
import { Client, Disconnected, type Route, unexpected } from "./_client.ts";
import type { Outgoing } from "./_outgoing.ts";
import { hasClientCode, isAboutClient, isPositive } from "./_reply.ts";
import { stuff, Stuffing } from "./_stuffing.ts";

/** The MAIL of a transaction, with the proxy's name and its time limit for a step. */
export interface Sender extends Path {
  fqdn: string;
  timeout: number;
}

/** The extension under which each parameter is passed on. Others are dropped. */
const NEEDS: Record<string, string> = {
  BODY: "8BITMIME",
  SMTPUTF8: "SMTPUTF8",
  RET: "DSN",
  ENVID: "DSN",
  NOTIFY: "DSN",
  ORCPT: "DSN",
  "X-HOPS": "X-HOPS",
};

/**
 * One transaction with the next server. Its methods give that server's verdict,
 * and throw if there is none to be had. If the server hangs up while the proxy's
 * client is slow, the transaction is made again on a new connection.
 */
export class Upstream {
  readonly route: Route;
  /** The reply that refused the sender, if one did. */
  senderRefusal: string | undefined;

  readonly #sender: Sender;
  readonly #accepted: Path[] = [];
  #client: Client | undefined;
  #failure: Error | undefined;
  #isBusy = false;
  #isClosed = false;

  constructor(route: Route, sender: Sender) {
    this.route = route;
    this.#sender = sender;
  }

  offers(extension: string): boolean {
    return !!this.#client?.extensions.has(extension);
  }

  addRecipient(recipient: Path): Promise<string> {
    const add = () => this.senderRefusal ?? this.#offer("RCPT TO", recipient);
    return this.#attempt(async () => {
      const reply =
        await (this.#client ? this.#withRetry(add) : this.#open().then(add));
      if (isPositive(reply)) this.#accepted.push(recipient);
      this.#client!.watch();
      return reply;
    });
  }

  /** Sends the message, and gives a reply for each accepted recipient. */
  send(message: Outgoing): Promise<string[]> {
    return this.#attempt(async () => {
      const forAll = (reply: string) => this.#accepted.map(() => reply);
      const transmit = async (isRetry: boolean) => {
        const refusal = isRetry ? await this.#begin() : undefined;
        return refusal ?? await this.#transmit(message);
      };
      const refusal = await this.#withRetry(() => this.#begin()) ??
        await this.#withRetry(transmit, () => message.gather());
      if (refusal) return forAll(refusal);
      if (!this.route.lmtp) return forAll(await this.#readVerdict());
      const replies: string[] = [];
      while (replies.length < this.#accepted.length) {
        replies.push(await this.#readVerdict());
      }
      return replies;
    });
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    if (this.#isBusy) this.#client?.abort();
    else this.#client?.quit();
  }

  async #attempt<T>(work: () => Promise<T>): Promise<T> {
    if (this.#failure) throw this.#failure;
    this.#isBusy = true;
    try {
      return await work();
    } catch (cause) {
      this.#client?.abort();
      const where = formatAddress(this.route.address);
      throw this.#failure = new Error(
        `Cannot relay to ${where}: ${messageOf(cause)}`,
      );
    } finally {
      this.#isBusy = false;
    }
  }

  /** Does `work` once more if the connection is lost, and `prepare` allows it. */
  async #withRetry<T>(
    work: (isRetry: boolean) => T | Promise<T>,
    prepare?: () => Promise<boolean>,
  ): Promise<T> {
    try {
      return await work(false);
    } catch (error) {
      if (!(error instanceof Disconnected)) throw error;
      this.#client!.abort();
      if (await prepare?.() === false || this.#isClosed) throw error;
    }
    await this.#open();
    return await work(true);
  }

  /** Connects, and gives the sender and the recipients that were accepted before. */
  async #open(): Promise<void> {
    const sender = this.#sender;
    const client = this.#client = new Client(this.route, sender.timeout);
    await client.open(sender.fqdn);
    const lacksUtf8 = !this.route.lmtp && !this.offers("SMTPUTF8");
    let reply = lacksUtf8 && sender.options.includes("SMTPUTF8")
      ? "550 5.6.7 The next server does not offer SMTPUTF8"
      : await this.#offer("MAIL FROM", sender);
    if (!isPositive(reply)) this.senderRefusal = reply;
    for (const recipient of this.#accepted) {
      if (isPositive(reply)) reply = await this.#offer("RCPT TO", recipient);
      if (!isPositive(reply)) throw new Error(unexpected(reply));
    }
  }

  #offer(verb: string, { address, options }: Path): Promise<string> {
    const passed = options.filter((one) => this.offers(NEEDS[keywordOf(one)]));
    return this.#ask([`${verb}:<${address}>`, ...passed].join(" "));
  }

  async #ask(command: string, expected?: RegExp): Promise<string> {
    const reply = await this.#client!.ask(command, expected);
    if (isAboutClient(reply)) throw new Error(unexpected(reply));
    return reply;
  }

  async #readVerdict(): Promise<string> {
    // Giving up now would have it delivered twice (RFC 5321 §4.5.3.2.6).
    const timeout = this.#sender.timeout * 5;
    const reply = await this.#client!.read(/^[245]/, timeout);
    if (hasClientCode(reply)) throw new Error(unexpected(reply));
    return reply;
  }

  /** Says DATA, and gives the refusal if there is one. */
  async #begin(): Promise<string | undefined> {
    const reply = await this.#ask("DATA", /^(354|4|5)/);
    return reply[0] === "3" ? undefined : reply;
  }

  /** Sends the message to its end, or stops short of that and gives a refusal. */
  async #transmit(message: Outgoing): Promise<string | undefined> {
    const client = this.#client!;
    const isSevenBit = !this.offers("8BITMIME") &&
      this.#sender.options.some((option) => /^BODY=8/i.test(option));
    const stuffing = new Stuffing();
    client.watch();
    try {
      for await (const piece of message.pieces()) {
        if (isSevenBit && piece.some((byte) => byte > 127)) {
          client.abort();
          return "554 5.6.3 The next server does not take 8-bit mail";
        }
        await client.write(stuff(piece, stuffing, false));
        if (shouldYield()) await nextTurn();
      }
      // After the end, sending again could deliver twice. So let a hang-up be seen first.
      await nextTurn();
      await client.write(stuff(new Uint8Array(), stuffing));
    } catch (error) {
      // Some servers refuse a large message without waiting for its end.
      if (!(error instanceof Disconnected && error.reply?.startsWith("552"))) {
        throw error;
      }
      client.abort();
      return error.reply;
    }
  }
}
