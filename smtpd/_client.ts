// The client's side of one SMTP connection, as far as a relay needs it.

import { Buffer } from "node:buffer";
import { type Address, isLocal } from "../_internal/base/address.ts";
import { utf8 } from "../_internal/base/bytes.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { connect } from "../_internal/socket/connect.ts";
import { Connection } from "../_internal/socket/connection.ts";
import { CONNECTION_DEFAULTS } from "../_internal/socket/options.ts";
import { isPositive } from "./_reply.ts";
import type { Credentials } from "./envelope.ts";
import type { RemoteTls } from "./options.ts";

/** A server that mail is passed on to, and how to speak to it. */
export interface Route {
  address: Address;
  lmtp: boolean;
  tls: RemoteTls;
  caCerts?: string[];
  login?: Credentials;
  allowInsecureLogin?: boolean;
}

/** The server has hung up, or has said that it will. It may take a new connection. */
export class Disconnected extends Error {
  /** What it said last, if that came unasked. */
  reply?: string;
}

const MAX_REPLY_LINES = 100;

export function unexpected(reply: string): string {
  return `it said ${excerpt(reply, 200)}`;
}

function base64(text: string): string {
  return Buffer.from(text).toString("base64");
}

/** What to do about a failure of TLS, by the TLS library's name for it. */
const TLS_ADVICE = {
  CaUsedAsEndEntity:
    "A server's certificate can't be an authority's. To make one that works, " +
    'add to "openssl req -x509" the flags "-addext subjectAltName=DNS:HOST ' +
    '-addext basicConstraints=critical,CA:FALSE"',
  InvalidContentType: "That port may not speak TLS from the first byte",
};

function withAdvice(message: string): string {
  const known = Object.entries(TLS_ADVICE).find(([name]) =>
    message.includes(name)
  );
  return known ? `${message}. ${known[1]}` : message;
}

/** Running out of time is not taken for a lost connection: it would only recur. */
function asLost(error: unknown): Error {
  return error instanceof Deno.errors.TimedOut
    ? new Error("it did not answer in time (relayTimeout)")
    : new Disconnected(withAdvice(messageOf(error)));
}

export class Client {
  /** The parameters of each extension that the server offers, in upper case. */
  extensions = new Map<string, string[]>();

  readonly #route: Route;
  readonly #timeout: number;
  readonly #aborted = new AbortController();
  #socket!: Deno.Conn;
  #connection: Connection | undefined;
  #watched: Promise<string> | undefined;
  /** What the server said, or how the connection ended, while no reply was due. */
  #interruption: Disconnected | undefined;

  /** `timeout` is the milliseconds that each step may take. */
  constructor(route: Route, timeout: number) {
    this.#route = route;
    this.#timeout = timeout;
  }

  /** Connects, greets as `fqdn`, and starts TLS and logs in as the route says. */
  async open(fqdn: string): Promise<void> {
    const { address, tls, login } = this.#route;
    const { signal } = this.#aborted;
    this.#use(await connect(address, { timeout: this.#timeout, signal }));
    if (tls === "implicit") await this.#startTls();
    await this.read(/^2/);
    await this.#greet(fqdn);
    const isOffered = this.extensions.has("STARTTLS") && !("path" in address);
    if (tls === "starttls" && !isOffered) {
      throw new Error("it does not offer STARTTLS");
    }
    if (isOffered && (tls === "starttls" || tls === "opportunistic")) {
      await this.ask("STARTTLS", /^220/);
      await this.#startTls();
      await this.#greet(fqdn);
    }
    if (login) await this.#logIn(login);
  }

  async ask(command: string, expected?: RegExp): Promise<string> {
    // A subclass of the proxy may have rewritten an address.
    if (/[\0\r\n]/.test(command)) {
      throw new TypeError(`CR, LF or NUL in ${excerpt(command)}`);
    }
    await this.write(`${command}\r\n`);
    return await this.read(expected);
  }

  async write(data: Uint8Array | string): Promise<void> {
    if (this.#interruption) throw this.#interruption;
    await this.#connection!.writer.write(data).catch((error) => {
      throw this.#interruption ?? asLost(error);
    });
  }

  async read(expected = /^[245]/, timeout = this.#timeout): Promise<string> {
    const { reader } = this.#connection!;
    reader.timeout = timeout;
    reader.postpone();
    const reply = await (this.#watched ?? this.#readReply());
    this.#watched = this.#interruption = undefined;
    // A 421 is about this connection, and must not end that of the proxy's client.
    if (reply.startsWith("421")) throw new Disconnected(unexpected(reply));
    if (expected.test(reply)) return reply;
    throw new Error(unexpected(reply));
  }

  /** Listens until the next `read`, to notice a server that tires of waiting. */
  watch(): void {
    if (this.#watched) return;
    this.#connection!.reader.timeout = 0;
    this.#watched = this.#readReply();
    this.#watched.then(
      (reply) =>
        this.#interruption = Object.assign(
          new Disconnected(unexpected(reply)),
          { reply },
        ),
      (error) => this.#interruption = new Disconnected(messageOf(error)),
    );
  }

  /** Says QUIT, without waiting for the reply. */
  quit(): void {
    const abort = () => this.abort();
    this.#connection?.writer.push("QUIT\r\n");
    this.#connection?.writer.flush().then(abort, abort);
  }

  abort(): void {
    this.#aborted.abort();
    this.#connection?.abort();
  }

  #use(socket: Deno.Conn): void {
    this.#socket = socket;
    this.#connection = new Connection(socket, {
      ...CONNECTION_DEFAULTS,
      writeTimeout: this.#timeout,
      maxLineLength: 4096,
    });
    if (this.#aborted.signal.aborted) this.#connection.abort();
  }

  /** Plain text that is still buffered goes with the old reader (RFC 3207 §4.2). */
  async #startTls(): Promise<void> {
    const { address, caCerts } = this.#route;
    const hostname = "hostname" in address ? address.hostname : undefined;
    const plain = this.#connection!;
    const socket = this.#socket as Deno.TcpConn;
    this.#use(await Deno.startTls(socket, { hostname, caCerts }));
    plain.abort();
    this.#connection!.secure = true;
  }

  async #greet(fqdn: string): Promise<void> {
    const hello = this.#route.lmtp
      ? await this.ask(`LHLO ${fqdn}`, /^2/)
      : await this.ask(`EHLO ${fqdn}`, /^[25]/);
    if (!isPositive(hello)) await this.ask(`HELO ${fqdn}`, /^2/);
    this.extensions.clear();
    for (const line of hello.toUpperCase().match(/(?<=\n250[ -]).+/g) ?? []) {
      // Old servers write `AUTH=LOGIN`, alone or beside the standard form.
      const [keyword, ...values] = line.split(/[ =]+/);
      const known = this.extensions.get(keyword) ?? [];
      this.extensions.set(keyword, [...known, ...values]);
    }
  }

  async #logIn({ username, password }: Credentials): Promise<void> {
    const { secure, peer } = this.#connection!;
    if (!secure && !isLocal(peer) && !this.#route.allowInsecureLogin) {
      throw new Error(
        "the connection has no TLS, so the password was not sent",
      );
    }
    const mechanisms = this.extensions.get("AUTH") ?? [];
    if (mechanisms.includes("PLAIN")) {
      const response = base64(`\0${username}\0${password}`);
      const reply = await this.ask(`AUTH PLAIN ${response}`, /^(235|334)/);
      // Some servers ignore a first response, and ask for it.
      if (!isPositive(reply)) await this.ask(response, /^235/);
    } else if (mechanisms.includes("LOGIN")) {
      await this.ask("AUTH LOGIN", /^334/);
      await this.ask(base64(username), /^334/);
      await this.ask(base64(password), /^235/);
    } else {
      throw new Error("it offers neither AUTH PLAIN nor AUTH LOGIN");
    }
  }

  async #readReply(): Promise<string> {
    const { reader } = this.#connection!;
    const lines: string[] = [];
    do {
      const bytes = await reader.readLine().catch((error) => {
        throw asLost(error);
      });
      if (bytes?.at(-1) !== 10) {
        throw new Disconnected("it closed the connection");
      }
      const line = utf8(bytes).trimEnd();
      if (!/^\d{3}(?![^ -])/.test(line) || lines.push(line) > MAX_REPLY_LINES) {
        throw new Error(unexpected(line));
      }
    } while (lines.at(-1)![3] === "-");
    return lines.join("\r\n");
  }
}
