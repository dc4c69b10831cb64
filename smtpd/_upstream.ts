import { formatAddress } from "../_internal/base/address.ts";
import { isAscii } from "../_internal/base/bytes.ts";
import { blamePeer, messageOf } from "../_internal/base/errors.ts";
import { nextTurn, shouldYield } from "../_internal/base/turn.ts";
import { strictForm } from "./_address.ts";
import { keywordOf, optionValue, type Path } from "./_arguments.ts";
import { type Client, Disconnected, unexpected } from "./_client.ts";
import type { Outgoing } from "./_outgoing.ts";
import type { Pool } from "./_pool.ts";
import { Reply } from "./_reply.ts";
import { Stuffing } from "./_stuffing.ts";

/** The MAIL of a transaction, the proxy's name, and whose connection to use. */
export interface Sender extends Path {
  fqdn: string;
  owner: object;
}

/** The next server gave no verdict, or refused the proxy itself. */
export class RelayError extends Error {}

/** The extension under which each parameter is passed on. Others are dropped. */
const NEEDS: Record<string, string> = {
  SIZE: "SIZE",
  BODY: "8BITMIME",
  SMTPUTF8: "SMTPUTF8",
  RET: "DSN",
  ENVID: "DSN",
  NOTIFY: "DSN",
  ORCPT: "DSN",
  "X-HOPS": "X-HOPS",
};

const NO_UTF8 = new Reply("550 5.6.7 The next server does not offer SMTPUTF8");
const NO_8BIT = new Reply("554 5.6.3 The next server does not take 8-bit mail");

/**
 * One transaction with the next server. Its methods give that server's verdict,
 * and throw if there is none to be had. If the server hangs up while the proxy's
 * client is slow, the transaction is made again on a new connection.
 */
export class Upstream {
  readonly isLmtp: boolean;
  /** The reply that refused the sender, if one did. */
  senderRefusal: Reply | undefined;

  readonly #pool: Pool;
  readonly #sender: Sender;
  readonly #closed = new AbortController();
  #accepted: Path[] = [];
  #client: Client | undefined;
  #extensions = new Map<string, string[]>();
  /** Why the transaction could not begin, which is not tried for each recipient. */
  #failure: Error | undefined;
  #isBusy = false;

  constructor(pool: Pool, sender: Sender) {
    this.isLmtp = !!pool.route.isLmtp;
    this.#pool = pool;
    this.#sender = sender;
  }

  offers(extension: string): boolean {
    return this.#extensions.has(extension);
  }

  errorFor(cause: unknown): Error {
    if (cause instanceof RelayError) return cause;
    const where = formatAddress(this.#pool.route.remoteAddress);
    const message = `Cannot relay to ${where}: ${messageOf(cause)}`;
    return blamePeer(new RelayError(message));
  }

  addRecipient(recipient: Path): Promise<Reply> {
    return this.#attempt(async () => {
      const reply = await this.#withRetry(() =>
        this.senderRefusal ?? this.#offer("RCPT TO", recipient)
      );
      if (reply.isPositive) this.#accepted.push(recipient);
      this.#client!.watch();
      return reply;
    });
  }

  /**
   * Sends the message, and ends the transaction. It adds to `replies` one for each
   * accepted recipient, so that those of LMTP are known though a later one fails.
   */
  send(message: Outgoing, replies: Reply[] = []): Promise<Reply[]> {
    const { relayTimeout, isLmtp } = this.#pool.route;
    return this.#attempt(async () => {
      const transmit = async (isRetry: boolean) =>
        (isRetry ? await this.#begin(message) : undefined) ??
          await this.#transmit(message, isRetry);
      let verdict = await this.#withRetry(() => this.#begin(message)) ??
        await this.#withRetry(transmit, () => message.gather());
      for (const _ of this.#accepted) {
        // Giving up now would have it delivered twice (RFC 5321 §4.5.3.2.6).
        const reply = verdict ?? await this.#client!.read(relayTimeout * 5);
        // This alone is no verdict on the message: it asks for a login or for TLS.
        if (reply.code === 530) throw unexpected(reply.text);
        if (!isLmtp) verdict = reply;
        replies.push(reply);
      }
      this.#accepted = [];
      return replies;
    }).finally(() => this.close());
  }

  /** Keeps the connection for the next message, unless this one is half done. */
  close(): void {
    this.#closed.abort();
    const client = this.#client;
    if (this.#isBusy || !client) return this.#drop();
    this.#client = undefined;
    if (this.#accepted.length > 0) this.#pool.quit(client);
    else this.#pool.giveBack(client, this.#sender.owner);
  }

  #drop(): void {
    this.#client?.abort();
    this.#client = undefined;
  }

  async #attempt<T>(work: () => Promise<T>): Promise<T> {
    if (this.#failure) throw this.#failure;
    this.#isBusy = true;
    try {
      return await work();
    } catch (cause) {
      this.#drop();
      throw this.errorFor(cause);
    } finally {
      this.#isBusy = false;
    }
  }

  /** Does `work` once more if an older connection is lost, and `prepare` allows it. */
  async #withRetry<T>(
    work: (isRetry: boolean) => T | Promise<T>,
    prepare?: () => Promise<boolean>,
  ): Promise<T> {
    try {
      if (this.#client) return await work(false);
    } catch (error) {
      if (!(error instanceof Disconnected)) throw error;
      this.#drop();
      if (await prepare?.() === false) throw error;
    }
    await this.#open().catch((cause) => {
      if (this.#accepted.length > 0) throw cause;
      throw this.#failure = this.errorFor(cause);
    });
    return await work(true);
  }

  /** Connects, and gives the sender and the recipients that were accepted before. */
  async #open(): Promise<void> {
    let reply = await this.#start();
    if (!reply.isPositive) this.senderRefusal = reply;
    for (const recipient of this.#accepted) {
      if (reply.isPositive) reply = await this.#offer("RCPT TO", recipient);
      if (!reply.isPositive) throw unexpected(reply.text);
    }
  }

  /** Says MAIL. A kept connection may be stale, or past its quota or its login's life. */
  async #start(): Promise<Reply> {
    const { signal } = this.#closed;
    const client = await this.#pool.take(this.#sender.owner, signal);
    this.#client = client;
    signal.throwIfAborted();
    const isKept = client.isUsed;
    try {
      if (isKept) await client.ask("RSET", 250);
      else await client.open(this.#sender.fqdn);
      this.#extensions = client.extensions;
      const size = Number(optionValue(this.#sender.options, "SIZE"));
      const reply = this.#refuseSize(size) ??
        await this.#offer("MAIL FROM", this.#sender);
      if (!isKept || !(reply.isTemporary || reply.isAboutClient)) return reply;
    } catch (error) {
      if (!isKept) throw error;
    }
    this.#drop();
    return await this.#start();
  }

  #refuseSize(size: number): Reply | undefined {
    const limit = Number(this.#extensions.get("SIZE")?.[0]) || Infinity;
    if (!(size > limit)) return undefined;
    return new Reply(`552 5.3.4 The next server takes at most ${limit} bytes`);
  }

  /** Whether the next server can't take `text`, which the sender sent as UTF-8. */
  #lacksUtf8For(text: string): boolean {
    return !this.isLmtp && !this.offers("SMTPUTF8") &&
      this.#sender.options.includes("SMTPUTF8") && !isAscii(text);
  }

  #offer(verb: string, { address, options }: Path): Reply | Promise<Reply> {
    if (this.#lacksUtf8For(address)) return NO_UTF8;
    const passed = options.filter((one) => this.offers(NEEDS[keywordOf(one)]));
    const path = `${verb}:<${strictForm(address)}>`;
    return this.#client!.ask([path, ...passed].join(" "));
  }

  /** Says DATA, and gives the refusal if there is one. */
  async #begin(message: Outgoing): Promise<Reply | undefined> {
    if (this.#lacksUtf8For(message.fields.join())) return NO_UTF8;
    const reply = await this.#client!.ask("DATA", 354, true);
    if (reply.isAboutClient) throw unexpected(reply.text);
    return reply.isRefusal ? reply : undefined;
  }

  /** Sends the message to its end, or stops short of that and gives a refusal. */
  async #transmit(
    message: Outgoing,
    isRetry: boolean,
  ): Promise<Reply | undefined> {
    const client = this.#client!;
    const isSevenBit = !this.offers("8BITMIME") &&
      this.#sender.options.some((option) => /^BODY=8/i.test(option));
    const stuffing = new Stuffing();
    let refusal: Reply | undefined;
    client.watch();
    try {
      for await (const piece of message.pieces()) {
        const wire = stuffing.stuff(piece);
        refusal = isSevenBit && piece.some((byte) => byte > 127)
          ? NO_8BIT
          : this.#refuseSize(stuffing.size);
        if (refusal) break;
        await client.write(wire);
        if (shouldYield()) await nextTurn();
      }
      // After the end, sending again could deliver twice. So let a hang-up be seen first.
      await nextTurn();
      if (!refusal) await client.write(stuffing.stuff(new Uint8Array(), true));
    } catch (error) {
      // Some servers refuse a message without waiting for its end. Others only
      // tire of a slow sender, which they can't say of the second try.
      refusal = error instanceof Disconnected ? error.reply : undefined;
      if (!refusal?.isRefusal || !(isRetry || refusal.isAboutSize)) throw error;
    }
    if (refusal) this.#drop();
    return refusal;
  }
}
