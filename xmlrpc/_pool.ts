import { explain } from "../_internal/base/errors.ts";
import { connect } from "../_internal/socket/connect.ts";
import { Connection } from "../_internal/socket/connection.ts";
import { CONNECTION_DEFAULTS } from "../_internal/socket/options.ts";
import { ignore, nextTurn, onAbort } from "../_internal/base/turn.ts";
import type { Target } from "./_target.ts";

/** The call's own timeout covers every wait. */
const SETTINGS = { ...CONNECTION_DEFAULTS, readTimeout: 0, writeTimeout: 0 };

/** A server may refuse a call and close before all of it is sent: read on. */
function connectionOf(socket: Deno.Conn): Connection {
  const write = socket.write.bind(socket);
  socket.write = (bytes) => write(bytes).catch(() => bytes.length);
  return new Connection(socket, SETTINGS);
}

/** The connections of one client. An idle one doesn't keep the process alive. */
export class Pool {
  readonly #target: Target;
  readonly #caCerts: string[] | undefined;
  /** Each with the time until which it may be used. */
  readonly #idle = new Map<Connection, number>();
  readonly #waiting = new Set<() => void>();
  #room: number;
  #isClosed = false;

  constructor(target: Target, maxConnections: number, caCerts?: string[]) {
    this.#target = target;
    this.#room = maxConnections;
    this.#caCerts = caCerts;
  }

  async take(signal: AbortSignal): Promise<Connection> {
    await this.#waitForRoom(signal);
    try {
      // A close that has already arrived must be seen before the call is sent.
      if (this.#idle.size > 0) await nextTurn();
      signal.throwIfAborted();
      return this.#reuse() ?? await this.#open(signal);
    } catch (error) {
      this.#makeRoom();
      throw error;
    }
  }

  /** Takes a connection back, and keeps it for `keepFor` milliseconds. */
  giveBack(connection: Connection, keepFor: number): void {
    this.#makeRoom();
    const { reader, writer } = connection;
    const isClean = !reader.ended && reader.buffered + writer.size === 0;
    if (keepFor <= 0 || !isClean || this.#isClosed) return connection.abort();
    this.#idle.set(connection, performance.now() + keepFor);
    reader.timeout = keepFor;
    connection.unref();
    reader.request();
    connection.onChange = () => this.#drop(connection);
  }

  close(): void {
    this.#isClosed = true;
    for (const connection of this.#idle.keys()) this.#drop(connection);
  }

  #drop(connection: Connection): void {
    this.#idle.delete(connection);
    connection.abort();
  }

  #reuse(): Connection | undefined {
    for (const [connection, until] of this.#idle) {
      if (performance.now() >= until) {
        this.#drop(connection);
        continue;
      }
      this.#idle.delete(connection);
      connection.onChange = ignore;
      connection.reader.timeout = 0;
      connection.reader.postpone();
      connection.ref();
      return connection;
    }
  }

  async #open(signal: AbortSignal): Promise<Connection> {
    const { address, protocol } = this.#target;
    const socket = await connect(address, { timeout: 0, signal });
    if (protocol !== "https" || "path" in address) return connectionOf(socket);
    const options = { hostname: address.hostname, caCerts: this.#caCerts };
    const secured = await Deno.startTls(socket as Deno.TcpConn, options);
    const connection = connectionOf(secured);
    const forget = onAbort(signal, () => connection.abort());
    try {
      await secured.handshake();
      return connection;
    } catch (error) {
      connection.abort();
      signal.throwIfAborted();
      throw explain(error, `Cannot connect to ${this.#target.label}`);
    } finally {
      forget();
    }
  }

  async #waitForRoom(signal: AbortSignal): Promise<void> {
    if (this.#room >= 1) return void this.#room--;
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    this.#waiting.add(resolve);
    const forget = onAbort(signal, () => {
      this.#waiting.delete(resolve);
      reject(signal.reason);
    });
    await promise.finally(forget);
  }

  #makeRoom(): void {
    const [next] = this.#waiting;
    if (!next) return void this.#room++;
    this.#waiting.delete(next);
    next();
  }
}
