import { type Address, fromDenoAddr } from "../base/address.ts";
import { blamePeer, isPeerFault } from "../base/errors.ts";
import { requireLinux } from "../base/platform.ts";
import { bind, requireUnstableNet } from "./bind.ts";
import { prepareRuntime } from "./descriptors.ts";
import { Connection, type Settings } from "./connection.ts";
import {
  LISTEN_OPTIONS,
  type ListenOptions,
  type TlsOptions,
} from "./options.ts";
import { trimPool } from "../base/pool.ts";
import { loadTls, renewTls } from "./certificate.ts";
import { proxyMatcher, readProxyHeader } from "./proxy_protocol.ts";
import { openLibc, SENDFILE } from "./sendfile.ts";
import { Condition, ignore } from "../base/turn.ts";
import type { Workload } from "./workload.ts";

const FIRST_BACKOFF = 5;
const LONGEST_BACKOFF = 500;

function listen(
  address: Address,
  tcpBacklog: number,
  reusePort = false,
): Deno.Listener {
  if (reusePort) requireLinux("reusePort");
  if ("path" in address) return Deno.listen({ transport: "unix", ...address });
  // Without the flag, Deno ends the process instead of throwing.
  if (reusePort) requireUnstableNet("reusePort");
  return Deno.listen({ ...address, tcpBacklog, reusePort });
}

/** What a listener needs of the server that it belongs to. */
export interface ListenerOwner {
  /** Connections are part of this for as long as they are open. */
  workload?: Workload;
  /** Told of a proxy whose header is wrong. It must not throw. */
  report(error: unknown, peer: Address): void;
}

/** A limit on connections that a protocol adds to the listener's own. */
export interface Gate {
  /** Asked once the real peer is known, and before any TLS handshake. */
  admit?(connection: Connection): boolean;
  /** Accepting has paused at `maxConnections`. */
  onFull(): void;
}

/** The key of a `Gate` among a server's options. Users don't have it. */
export const GATE: unique symbol = Symbol("gate");

/**
 * The one accept loop, with a cap on connections and back-off. A connection is
 * handed out after its preamble: a proxy's header, then the TLS handshake.
 */
export class Listener {
  readonly socket: Deno.Listener;
  readonly address: Address;

  readonly #settings: Settings;
  #tls: TlsOptions | undefined;
  readonly #isProxy: ((peer: Address) => boolean) | undefined;
  readonly #maxConnections: number;
  readonly #owner: ListenerOwner;
  readonly #gate: Gate | undefined;
  readonly #changes = new Condition();
  /** Connections in their preamble, and past it but not yet handed out. */
  readonly #starting = new Set<Connection>();
  readonly #ready = new Set<Connection>();
  #isAcceptingAll = false;
  #accepting: Promise<Deno.Conn> | undefined;
  #open = 0;
  #closed = false;

  constructor(
    address: Address,
    options: ListenOptions & { [GATE]?: Gate; [SENDFILE]?: boolean },
    owner: ListenerOwner,
  ) {
    const limits = LISTEN_OPTIONS.read(options);
    if ("path" in address && options.reusePort) {
      LISTEN_OPTIONS.warn("Cannot use reusePort with a Unix socket");
    }
    this.#maxConnections = limits.maxConnections;
    this.#owner = owner;
    this.#gate = options[GATE];
    this.#isProxy = options.proxyProtocol &&
      proxyMatcher("proxyProtocol", options.proxyProtocol);
    this.#tls = options.tls;
    if (options.tls) loadTls(options.tls);
    prepareRuntime();
    using undo = new DisposableStack();
    const libc = options[SENDFILE]
      ? undo.adopt(openLibc(), (libc) => libc.close())
      : undefined;
    this.#settings = { ...limits, [SENDFILE]: libc };
    this.socket = bind(
      address,
      () => listen(address, limits.requestQueueSize, options.reusePort),
    );
    this.address = fromDenoAddr(this.socket.addr);
    undo.move();
  }

  /** The next connection, or `null` once closed. Never rejects. */
  accept(): Promise<Connection | null> {
    const hasPreamble = this.#tls || this.#isProxy || this.#gate?.admit;
    return hasPreamble ? this.#nextReady() : this.#acceptSocket();
  }

  /** Later handshakes use `tls`. If that is no good, it throws and changes nothing. */
  replaceCertificate(tls: TlsOptions): void {
    if (!this.#tls) {
      throw new TypeError(
        "Cannot replace the certificate: the server has none",
      );
    }
    this.#tls = renewTls(this.#tls, tls);
  }

  /** Resolves when the address is free: a pending accept holds on to it. */
  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#releaseIfDone();
    try {
      this.socket.close();
    } catch {
      // The socket is public, so a user may have closed it.
    }
    for (const one of [...this.#starting, ...this.#ready]) one.abort();
    this.#changes.notify();
    await this.#accepting?.catch(ignore);
  }

  async #acceptSocket(): Promise<Connection | null> {
    let backoff = FIRST_BACKOFF;
    while (!this.#closed) {
      if (this.#open >= this.#maxConnections) {
        this.#gate?.onFull();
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

  #releaseIfDone(): void {
    if (this.#closed && this.#open === 0) this.#settings[SENDFILE]?.close();
  }

  #track(socket: Deno.Conn): Connection {
    const connection = new Connection(socket, this.#settings);
    this.#open++;
    this.#owner.workload?.add(connection);
    connection.whenClosed(() => {
      if (--this.#open === 0) trimPool();
      this.#releaseIfDone();
      this.#changes.notify();
      this.#owner.workload?.delete(connection);
    });
    return connection;
  }

  async #nextReady(): Promise<Connection | null> {
    if (!this.#isAcceptingAll) this.#acceptAll();
    while (!this.#closed) {
      for (const connection of this.#ready) {
        this.#ready.delete(connection);
        return connection;
      }
      await this.#changes.changed();
    }
    return null;
  }

  /** Preambles run side by side, so that a stalled one holds no one up. */
  async #acceptAll(): Promise<void> {
    this.#isAcceptingAll = true;
    for (let one; (one = await this.#acceptSocket());) this.#start(one);
  }

  async #start(connection: Connection): Promise<void> {
    this.#starting.add(connection);
    if (await this.#readPreamble(connection) && !this.#closed) {
      this.#ready.add(connection);
      this.#changes.notify();
    } else {
      connection.abort();
    }
    this.#starting.delete(connection);
  }

  async #readPreamble(connection: Connection): Promise<boolean> {
    try {
      const isProxy = this.#isProxy?.(connection.peer);
      if (isProxy && !await readProxyHeader(connection)) return false;
    } catch (error) {
      this.#owner.report(blamePeer(error), connection.peer);
      return false;
    }
    if (this.#gate?.admit?.(connection) === false) return false;
    try {
      if (this.#tls) await connection.acceptTls(this.#tls);
      return true;
    } catch (error) {
      // Scanners and clients that distrust the certificate are routine.
      if (!isPeerFault(error)) this.#owner.report(error, connection.peer);
      return false;
    }
  }
}

/** Whether the peer left between the kernel's accept and ours. */
function isLostPeer(error: unknown): boolean {
  return error instanceof Deno.errors.NotConnected ||
    error instanceof Deno.errors.ConnectionAborted ||
    error instanceof Deno.errors.ConnectionReset;
}
