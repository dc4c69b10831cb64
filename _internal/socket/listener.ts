import { type Address, fromDenoAddr } from "../base/address.ts";
import { bind, requireUnstableNet } from "./bind.ts";
import { Connection, type Settings } from "./connection.ts";
import {
  CONNECTION_DEFAULTS,
  type ListenOptions,
  SERVER_DEFAULTS,
  type TlsOptions,
  withDefaults,
} from "./options.ts";
import { trimPool } from "../base/pool.ts";
import { loadCertificate } from "./tls.ts";
import { Condition, ignore } from "../base/turn.ts";
import type { Workload } from "./workload.ts";

const FIRST_BACKOFF = 5;
const LONGEST_BACKOFF = 500;

function listen(
  address: Address,
  tcpBacklog: number,
  reusePort = false,
): Deno.Listener {
  if ("path" in address) return Deno.listen({ transport: "unix", ...address });
  // Without the flag, Deno ends the process instead of throwing.
  if (reusePort) requireUnstableNet("reusePort");
  return Deno.listen({ ...address, tcpBacklog, reusePort });
}

/** The one accept loop: a cap on connections, back-off, and TLS handshakes. */
export class Listener {
  readonly socket: Deno.Listener;
  readonly address: Address;

  readonly #settings: Settings;
  readonly #tls: TlsOptions | undefined;
  readonly #maxConnections: number;
  readonly #workload: Workload | undefined;
  readonly #changes = new Condition();
  /** TLS connections that `accept` has not returned yet. */
  readonly #handshaking = new Set<Connection>();
  readonly #secured = new Set<Connection>();
  #isAcceptingTls = false;
  #accepting: Promise<Deno.Conn> | undefined;
  #open = 0;
  #closed = false;

  /** Connections are part of `workload` for as long as they are open. */
  constructor(address: Address, options: ListenOptions, workload?: Workload) {
    const limits = withDefaults(SERVER_DEFAULTS, options);
    this.#settings = {
      ...options,
      ...withDefaults(CONNECTION_DEFAULTS, options),
    };
    this.#maxConnections = limits.maxConnections;
    this.#workload = workload;
    this.#tls = options.tls;
    if (options.tls) loadCertificate(options.tls);
    this.socket = bind(
      address,
      () => listen(address, limits.requestQueueSize, options.reusePort),
    );
    this.address = fromDenoAddr(this.socket.addr);
  }

  /** The next connection, or `null` once closed. Never rejects. */
  accept(): Promise<Connection | null> {
    return this.#tls ? this.#acceptSecured() : this.#acceptPlain();
  }

  /** Resolves when the address is free: a pending accept holds on to it. */
  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    try {
      this.socket.close();
    } catch {
      // The socket is public, so a user may have closed it.
    }
    for (const one of [...this.#handshaking, ...this.#secured]) one.abort();
    this.#changes.notify();
    await this.#accepting?.catch(ignore);
  }

  async #acceptPlain(): Promise<Connection | null> {
    let backoff = FIRST_BACKOFF;
    while (!this.#closed) {
      if (this.#open >= this.#maxConnections) {
        await this.#changes.changed();
        continue;
      }
      try {
        const socket = await (this.#accepting = this.socket.accept());
        if (!this.#closed) return this.#track(socket);
        socket.close();
      } catch (error) {
        if (error instanceof Deno.errors.BadResource) this.close();
        if (this.#closed || isLostPeer(error)) continue;
        // Most often descriptors have run out, and a close will free one.
        await this.#changes.changedWithin(backoff);
        backoff = Math.min(backoff * 2, LONGEST_BACKOFF);
      }
    }
    return null;
  }

  #track(socket: Deno.Conn): Connection {
    const connection = new Connection(socket, this.#settings);
    this.#open++;
    this.#workload?.add(connection);
    connection.whenClosed(() => {
      if (--this.#open === 0) trimPool();
      this.#changes.notify();
      this.#workload?.delete(connection);
    });
    if (this.#tls) this.#handshake(connection, this.#tls);
    return connection;
  }

  async #acceptSecured(): Promise<Connection | null> {
    if (!this.#isAcceptingTls) this.#acceptAll();
    while (!this.#closed) {
      for (const connection of this.#secured) {
        this.#secured.delete(connection);
        return connection;
      }
      await this.#changes.changed();
    }
    return null;
  }

  /** Handshakes run side by side, so that a stalled one holds no one up. */
  async #acceptAll(): Promise<void> {
    this.#isAcceptingTls = true;
    while (await this.#acceptPlain());
  }

  async #handshake(
    connection: Connection,
    tls: TlsOptions,
  ): Promise<void> {
    this.#handshaking.add(connection);
    try {
      await connection.startTls(tls);
      this.#secured.add(connection);
      this.#changes.notify();
    } catch {
      connection.abort();
    } finally {
      this.#handshaking.delete(connection);
    }
  }
}

/** Whether the peer left between the kernel's accept and ours. */
function isLostPeer(error: unknown): boolean {
  return error instanceof Deno.errors.NotConnected ||
    error instanceof Deno.errors.ConnectionAborted ||
    error instanceof Deno.errors.ConnectionReset;
}
