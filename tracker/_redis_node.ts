import { Buffer } from "node:buffer";
import { unescape } from "node:querystring";
import { createClient, ErrorReply, RESP_TYPES } from "@redis/client";
import { Deadline } from "../_internal/base/deadline.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { Condition, ignore } from "../_internal/base/turn.ts";

export type Argument = string | Buffer;

/** The node keeps the time itself, with one deadline for all its commands. */
const AS_BYTES = {
  typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer },
  timeout: 0,
};

/** Milliseconds from one attempt to connect to the next. */
const RECONNECT_PAUSE = 250;

/** Milliseconds after the last request at which the attempts stop. */
const RECONNECT_FOR = 10_000;

/** Connecting may take this many timeouts, since it may need TLS. */
const TIMEOUTS_TO_CONNECT = 3;

/**
 * Replies of a server that has stopped being the primary. Its address may lead to
 * the new one by now. Redis 6 puts words of its own in front.
 */
const DEMOTED = /(^|-)(READONLY|MASTERDOWN) /;

const STEPS = 4;

/**
 * A wait for Redis, counted in steps. If this process is held up, the answer may
 * have come unread, so however long the pause is, it takes only one step.
 */
class Patience {
  readonly #step: number;
  readonly #deadline: Deadline;
  #stepsLeft = 0;

  constructor(ms: number, onEnd: (error: Error) => void) {
    this.#step = ms / STEPS;
    this.#deadline = new Deadline(() => {
      if (--this.#stepsLeft > 0) this.#deadline.set(this.#step);
      else onEnd(new Error(`no answer in ${ms} ms`));
    });
  }

  restart(): void {
    this.#stepsLeft = STEPS;
    this.#deadline.set(this.#step);
  }

  stop(): void {
    this.#deadline.dispose();
  }
}

type Client = ReturnType<typeof clientFor>;

function clientFor(url: URL, connectTimeout: number) {
  return createClient({
    RESP: 2,
    url: url.href,
    username: unescape(url.username) || undefined,
    password: unescape(url.password) || undefined,
    disableOfflineQueue: true,
    socket: {
      connectTimeout: Math.min(connectTimeout, 2 ** 30),
      reconnectStrategy: false,
    },
  }).on("error", ignore);
}

/**
 * One Redis server, and the only code that connects to it. It is in one of three
 * states:
 *
 * - Idle: there is no connection. A request makes one, and waits for it.
 * - Up: requests are sent. If the server closes a quiet connection, it is idle.
 * - Down: it was silent, unreachable or read-only. Requests fail at once, while
 *   new connections are tried. It is up when one answers, and idle when no one has
 *   asked for a while.
 */
export class RedisNode {
  readonly url: URL;
  readonly timeout: number;
  /** Why it is down, if it is. */
  failure: Error | undefined;

  readonly #closing = new Condition();
  readonly #silence: Patience;
  #client: Client | undefined;
  #connecting: Promise<void> | undefined;
  #unanswered = 0;
  #triedAt = 0;
  #isWanted = false;
  #isClosed = false;

  constructor(url: URL, timeout: number) {
    this.url = url;
    this.timeout = timeout;
    this.#silence = new Patience(timeout, (error) => this.#goDown(error));
  }

  send(command: Argument[]): Promise<unknown> {
    return this.#ask((client) => client.sendCommand(command, AS_BYTES));
  }

  /** The node is then good for nothing else. The subscription ends with the connection. */
  subscribe(
    channels: string[],
    listener: (message: string, channel: string) => void,
  ): Promise<unknown> {
    return this.#ask((client) => client.subscribe(channels, listener));
  }

  async #ask(request: (client: Client) => Promise<unknown>): Promise<unknown> {
    if (!this.failure && !this.#client?.isReady) {
      await (this.#connecting ??= this.#connect()
        .catch((error) => this.#goDown(error))
        .finally(() => this.#connecting = undefined));
    }
    this.#isWanted = true;
    if (this.failure) throw this.failure;
    const client = this.#client!;
    if (this.#unanswered++ === 0) this.#silence.restart();
    try {
      return await request(client);
    } catch (error) {
      if (error instanceof ErrorReply && !DEMOTED.test(error.message)) {
        throw error;
      }
      if (client === this.#client) this.#goDown(error);
      throw this.failure ?? error;
    } finally {
      if (--this.#unanswered > 0) this.#silence.restart();
      else this.#silence.stop();
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#goDown(new Error("the store is closed"));
    this.#silence.stop();
    this.#closing.notify();
  }

  /** A frozen server's kernel still accepts, so only an answer shows it is up. */
  async #connect(): Promise<void> {
    this.#client?.destroy();
    const limit = (this.timeout || 1000) * TIMEOUTS_TO_CONNECT;
    const client = this.#client = clientFor(this.url, 10 * limit);
    const expiry = Promise.withResolvers<never>();
    const patience = new Patience(limit, expiry.reject);
    patience.restart();
    this.#triedAt = performance.now();
    try {
      const answered = client.connect().then(() => client.ping()).catch(
        (error) => {
          if (!messageOf(error).startsWith("NOPERM")) throw error;
        },
      );
      await Promise.race([answered, expiry.promise]);
    } catch (error) {
      client.destroy();
      throw error;
    } finally {
      patience.stop();
    }
  }

  #goDown(cause: unknown): void {
    const wasDown = this.failure !== undefined;
    this.failure ??= new Error(messageOf(cause), { cause });
    if (wasDown && !this.#isClosed) return;
    this.#client?.destroy();
    this.#client = undefined;
    this.#recover();
  }

  async #recover(): Promise<void> {
    let wantedAt = performance.now();
    while (!this.#isClosed && performance.now() - wantedAt < RECONNECT_FOR) {
      const pause = this.#triedAt + RECONNECT_PAUSE - performance.now();
      await this.#closing.changedWithin(Math.max(0, pause));
      if (this.#isClosed) return;
      if (await this.#connect().then(() => true, ignore)) break;
      if (this.#isWanted) wantedAt = performance.now();
      this.#isWanted = false;
    }
    if (!this.#isClosed) this.failure = undefined;
  }
}
