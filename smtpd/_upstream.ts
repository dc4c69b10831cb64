import { type Address, formatAddress } from "../_internal/base/address.ts";
import { utf8 } from "../_internal/base/bytes.ts";
import { connect } from "../_internal/socket/connect.ts";
import { Connection } from "../_internal/socket/connection.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { CONNECTION_DEFAULTS } from "../_internal/socket/options.ts";
import { keywordOf } from "./_arguments.ts";
import { isPositive } from "./_reply.ts";
import { stuff } from "./_stuffing.ts";

export interface Route {
  address: Address;
  lmtp: boolean;
}

export interface Sender {
  fqdn: string;
  address: string;
  options: string[];
  timeout: number;
}

const MAX_REPLY_LINES = 100;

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
 * and throw if there is none to be had.
 */
export class Upstream {
  tookSender = false;

  readonly #route: Route;
  readonly #sender: Sender;
  readonly #closed = new AbortController();
  #connection: Connection | undefined;
  #extensions = new Set<string>();
  #opened: Promise<string> | undefined;
  #failure: Error | undefined;
  #accepted = 0;
  #isBusy = false;

  constructor(route: Route, sender: Sender) {
    this.#route = route;
    this.#sender = sender;
  }

  addRecipient(address: string, options: string[]): Promise<string> {
    return this.#attempt(async () => {
      const opened = await (this.#opened ??= this.#open());
      this.tookSender = isPositive(opened);
      if (!this.tookSender) return opened;
      const reply = await this.#ask(`RCPT TO:${this.#path(address, options)}`);
      if (isPositive(reply)) this.#accepted++;
      return reply;
    });
  }

  /** Sends the message, and gives a reply for each accepted recipient. */
  send(data: Uint8Array): Promise<string[]> {
    return this.#attempt(async () => {
      const forAll = (reply: string) => Array(this.#accepted).fill(reply);
      const needs8Bit = !this.#extensions.has("8BITMIME") &&
        this.#sender.options.some((option) => /^BODY=8/.test(option));
      if (needs8Bit && data.some((byte) => byte > 127)) {
        return forAll("554 5.6.3 The next server does not take 8-bit mail");
      }
      const ready = await this.#ask("DATA", /^(354|4|5)/);
      if (ready[0] !== "3") return forAll(ready);
      await this.#connection!.writer.write(stuff(data));
      // Giving up now would have it delivered twice (RFC 5321 §4.5.3.2.6).
      this.#connection!.reader.timeout *= 5;
      if (!this.#route.lmtp) return forAll(await this.#read());
      const replies: string[] = [];
      while (replies.length < this.#accepted) replies.push(await this.#read());
      return replies;
    });
  }

  close(): void {
    if (this.#closed.signal.aborted) return;
    this.#closed.abort();
    if (this.#isBusy) return this.#connection?.abort();
    this.#connection?.writer.push("QUIT\r\n");
    this.#connection?.writer.flush().then(this.#drop, this.#drop);
  }

  readonly #drop = (): void => this.#connection?.abort();

  async #attempt<T>(work: () => Promise<T>): Promise<T> {
    if (this.#failure) throw this.#failure;
    this.#isBusy = true;
    try {
      return await work();
    } catch (cause) {
      this.#drop();
      const where = formatAddress(this.#route.address);
      throw this.#failure = new Error(
        `Cannot relay to ${where}: ${messageOf(cause)}`,
      );
    } finally {
      this.#isBusy = false;
    }
  }

  /** Connects, greets, and gives the verdict on the sender. */
  async #open(): Promise<string> {
    const { fqdn, address, options, timeout } = this.#sender;
    const { signal } = this.#closed;
    const socket = await connect(this.#route.address, { timeout, signal });
    this.#connection = new Connection(socket, {
      ...CONNECTION_DEFAULTS,
      readTimeout: timeout,
      writeTimeout: timeout,
      maxLineLength: 4096,
    });
    signal.throwIfAborted();
    await this.#read(/^2/);
    const hello = this.#route.lmtp
      ? await this.#ask(`LHLO ${fqdn}`, /^2/)
      : await this.#ask(`EHLO ${fqdn}`, /^[25]/);
    if (!isPositive(hello)) await this.#ask(`HELO ${fqdn}`, /^2/);
    this.#extensions = new Set(
      hello.toUpperCase().match(/(?<=\n250[ -])\S+/g),
    );
    const lacksUtf8 = !this.#route.lmtp && !this.#extensions.has("SMTPUTF8");
    if (lacksUtf8 && options.includes("SMTPUTF8")) {
      return "550 5.6.7 The next server does not offer SMTPUTF8";
    }
    return await this.#ask(`MAIL FROM:${this.#path(address, options)}`);
  }

  #path(address: string, options: string[]): string {
    const passed = options.filter((option) =>
      this.#extensions.has(NEEDS[keywordOf(option)])
    );
    return [`<${address}>`, ...passed].join(" ");
  }

  async #ask(command: string, expected?: RegExp): Promise<string> {
    // A subclass may have rewritten an address.
    if (/[\0\r\n]/.test(command)) {
      throw new TypeError(`CR, LF or NUL in ${excerpt(command)}`);
    }
    await this.#connection!.writer.write(`${command}\r\n`);
    return await this.#read(expected);
  }

  /** A 421 is about our connection, and must not end the client's. */
  async #read(expected = /^[245]/): Promise<string> {
    const lines: string[] = [];
    do {
      const bytes = await this.#connection!.reader.readLine();
      if (bytes?.at(-1) !== 10) throw new Error("it closed the connection");
      const line = utf8(bytes).trimEnd();
      const isReply = /^(?!421)\d{3}(?![^ -])/.test(line) &&
        expected.test(line);
      if (!isReply || lines.push(line) > MAX_REPLY_LINES) {
        throw new Error(`it said ${excerpt(line)}`);
      }
    } while (lines.at(-1)![3] === "-");
    return lines.join("\r\n");
  }
}
