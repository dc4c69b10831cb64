// The client's side of one SMTP connection, as far as a relay needs it.

import { isLocal } from "../_internal/base/address.ts";
import { utf8 } from "../_internal/base/bytes.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { startTimer } from "../_internal/base/timer.ts";
import { ignore, onAbort } from "../_internal/base/turn.ts";
import { connect } from "../_internal/socket/connect.ts";
import { Connection } from "../_internal/socket/connection.ts";
import { CONNECTION_DEFAULTS } from "../_internal/socket/options.ts";
import { addressLiteral } from "./_address.ts";
import { loginFor, withoutSecrets } from "./_login.ts";
import { Reply } from "./_reply.ts";
import type { Route } from "./_route.ts";

/** The server has hung up, or has said that it will. It may take a new connection. */
export class Disconnected extends Error {
  /** What it said last, if that came unasked. */
  reply?: Reply;
}

const MAX_REPLY_LINES = 100;
/** Milliseconds that a server gets to close after a QUIT. */
const GOODBYE_TIME = 2000;
const FULL_NAME = /^(?!localhost\.)([a-z\d-]+\.)+[a-z][a-z\d-]*$/i;

export function unexpected(text: string): Error {
  return new Error(`it said ${excerpt(text.replaceAll("\r\n", " "), 500)}`);
}

/** Running out of time is not taken for a lost connection: it would only recur. */
function asLost(error: unknown): Error {
  return error instanceof Deno.errors.TimedOut
    ? new Error("it did not answer in time (relayTimeout)")
    : new Disconnected(messageOf(error));
}

export class Client {
  /** The parameters of each extension that the server offers, in upper case. */
  readonly extensions: Map<string, string[]> = new Map();

  readonly #route: Route;
  readonly #ended = new AbortController();
  #connection: Connection | undefined;
  #watched: Promise<Reply> | undefined;
  /** What the server said, or how the connection ended, while no reply was due. */
  #interruption: Disconnected | undefined;

  constructor(route: Route) {
    this.#route = route;
  }

  get isUsed(): boolean {
    return !!this.#connection;
  }

  /** Aborted once this side has closed. */
  get ended(): AbortSignal {
    return this.#ended.signal;
  }

  /** Connects, greets, and starts TLS and logs in as the route says. */
  async open(fqdn: string): Promise<void> {
    const { remoteAddress: address, remoteTls: tls, relayTimeout: timeout } =
      this.#route;
    this.#use(await connect(address, { timeout, signal: this.ended }));
    if (tls === "implicit") await this.#startTls();
    const greeting = await this.read();
    if (!greeting.isPositive) throw unexpected(greeting.text);
    await this.#greet(fqdn);
    const isOffered = this.extensions.has("STARTTLS") && !("path" in address);
    if (tls === "starttls" && !isOffered) {
      throw new Error("it does not offer STARTTLS");
    }
    if (isOffered && (tls === "starttls" || tls === "opportunistic")) {
      await this.ask("STARTTLS", 220);
      await this.#startTls();
      await this.#greet(fqdn);
    }
    await this.#logIn();
  }

  /** With `code`, any other reply throws, but for a refusal that `mayRefuse` allows. */
  async ask(command: string, code?: number, mayRefuse = false): Promise<Reply> {
    // A subclass of the proxy may have rewritten an address.
    if (/[\0\r\n]/.test(command)) {
      throw new TypeError(`CR, LF or NUL in ${excerpt(command)}`);
    }
    await this.write(`${command}\r\n`);
    if (code === undefined) return await this.read();
    const reply = await this.#next();
    if (reply.code === code || mayRefuse && reply.isRefusal) return reply;
    throw unexpected(reply.text);
  }

  async write(data: Uint8Array | string): Promise<void> {
    if (this.#interruption) throw this.#interruption;
    await this.#connection!.writer.write(data).catch((error) => {
      throw this.#interruption ?? asLost(error);
    });
  }

  /** Reads a reply that accepts or refuses. */
  async read(timeout?: number): Promise<Reply> {
    const reply = await this.#next(timeout);
    if (reply.isPositive || reply.isRefusal) return reply;
    throw unexpected(reply.text);
  }

  /** Listens until the next `read`, to notice a server that tires of waiting. */
  watch(): void {
    if (this.#watched) return;
    this.#connection!.limitWait(0);
    this.#watched = this.#readReply();
    this.#watched.then(
      (reply) => {
        this.#interruption = new Disconnected(unexpected(reply.text).message);
        if (!reply.endsConnection) this.#interruption.reply = reply;
      },
      (error) => this.#interruption = new Disconnected(messageOf(error)),
    );
  }

  /** Says QUIT. Whatever fails now, no mail depends on it. */
  quit(waitsForClose: boolean): void {
    const abort = () => this.abort();
    onAbort(this.ended, startTimer(GOODBYE_TIME, abort));
    this.write("QUIT\r\n").then(async () => {
      await this.#connection!.writer.flush();
      while (waitsForClose) await this.#next();
    }).then(abort, abort);
  }

  abort(): void {
    this.#connection?.abort();
    this.#ended.abort();
  }

  #use(socket: Deno.Conn): void {
    // A server that refuses and hangs up makes a write fail, which must not end the
    // connection before its words have been read.
    const write = socket.write.bind(socket);
    socket.write = (bytes) =>
      write(bytes).catch(async (error) => {
        await this.#watched?.catch(ignore);
        throw error;
      });
    this.#connection = new Connection(socket, {
      ...CONNECTION_DEFAULTS,
      writeTimeout: this.#route.relayTimeout,
      handshakeTimeout: this.#route.relayTimeout,
      maxLineLength: 4096,
    });
    if (this.ended.aborted) this.#connection.abort();
  }

  #startTls(): Promise<void> {
    const { remoteName: hostname, remoteCaCerts: caCerts } = this.#route;
    const caOption = "remoteCaCerts or --remote-ca";
    return this.#connection!.dialTls({ hostname, caCerts, caOption }).catch(
      (error) => {
        if (error.cause?.code !== "ERR_SSL_WRONG_VERSION_NUMBER") throw error;
        throw new Error("that port may not speak TLS from the first byte");
      },
    );
  }

  /** Providers refuse a name that is not a full one (RFC 5321 §4.1.4). */
  async #greet(fqdn: string): Promise<void> {
    const local = this.#connection!.localAddr;
    const name = fqdn === this.#route.fqdn || FULL_NAME.test(fqdn)
      ? fqdn
      : addressLiteral("hostname" in local ? local.hostname : "127.0.0.1");
    const { isLmtp } = this.#route;
    const hello = await this.ask(`${isLmtp ? "LHLO" : "EHLO"} ${name}`);
    if (hello.isRefusal) {
      if (isLmtp || hello.isTemporary) throw unexpected(hello.text);
      await this.ask(`HELO ${name}`, 250);
    }
    this.extensions.clear();
    const lines = hello.text.toUpperCase().match(/(?<=\n250[ -]).+/g) ?? [];
    for (const line of lines) {
      // Old servers write `AUTH=LOGIN`, alone or beside the standard form.
      const [keyword, ...values] = line.split(/[ =]+/);
      const known = this.extensions.get(keyword) ?? [];
      this.extensions.set(keyword, [...known, ...values]);
    }
  }

  async #logIn(): Promise<void> {
    const { remoteAuth, remoteOAuth, allowInsecureRemoteAuth } = this.#route;
    const username = (remoteAuth ?? remoteOAuth)?.username;
    if (username === undefined) return;
    const { secure, peer } = this.#connection!;
    if (!secure && !isLocal(peer) && !allowInsecureRemoteAuth) {
      throw new Error("the connection has no TLS, so the login was not sent");
    }
    const secret = remoteAuth?.password ?? await this.#fetchToken();
    const mechanisms = this.extensions.get("AUTH") ?? [];
    const login = loginFor(mechanisms, username, secret, !remoteAuth);
    try {
      let reply;
      for (const line of login) {
        await this.write(`${line}\r\n`);
        reply = await this.#next();
        if (reply.code !== 334) break;
      }
      if (reply!.code !== 235) throw unexpected(reply!.text);
    } catch (error) {
      throw new Error(withoutSecrets(messageOf(error), login, secret));
    }
  }

  async #fetchToken(): Promise<string> {
    const { remoteOAuth, relayTimeout } = this.#route;
    const late = Promise.withResolvers<never>();
    const giveUp = () =>
      late.reject(new Error("no token in time (relayTimeout)"));
    const cancel = startTimer(relayTimeout || Infinity, giveUp);
    onAbort(this.ended, giveUp);
    const fetched = Promise.try(() => remoteOAuth!.token());
    const token = await Promise.race([fetched, late.promise]).finally(cancel);
    if (typeof token === "string" && /^[!-~]+$/.test(token)) return token;
    throw new Error("the token must be one word of ASCII text");
  }

  async #next(timeout = this.#route.relayTimeout): Promise<Reply> {
    this.#connection!.limitWait(timeout);
    const reply = await (this.#watched ?? this.#readReply());
    this.#watched = this.#interruption = undefined;
    // A 421 is about this connection, and must not end that of the proxy's client.
    if (!reply.endsConnection) return reply;
    throw new Disconnected(unexpected(reply.text).message);
  }

  async #readReply(): Promise<Reply> {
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
      const hasCode = /^[2-5]\d\d(?![^ -])/.test(line);
      if (!hasCode || lines.push(line) > MAX_REPLY_LINES) {
        throw unexpected(line);
      }
    } while (lines.at(-1)![3] === "-");
    return new Reply(lines.join("\r\n"));
  }
}
