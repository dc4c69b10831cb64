import type { NetAddress } from "../_internal/base/address.ts";
import { onAbort } from "../_internal/base/turn.ts";
import { requireUnstableNet } from "../_internal/socket/bind.ts";
import {
  checkServer,
  type ListenAddressInit,
  type TlsOptions,
  withTlsOf,
} from "../_internal/socket/options.ts";
import type { TCPServer } from "../socketserver/mod.ts";
import { ConnectionQuota } from "./_limits.ts";
import { listenTcp, type Port } from "./_tcp_port.ts";
import { UdpProtocol } from "./_udp.ts";
import { UdpPort } from "./_udp_port.ts";
import { rulesOf } from "./base_tracker.ts";
import {
  TRACKER_SERVER_OPTIONS,
  type TrackerServerOptions,
} from "./options.ts";
import { Tracker } from "./tracker.ts";

/** A free TCP port may be taken for UDP, and then another is tried. */
const PORT_ATTEMPTS = 20;

/**
 * Serves a tracker over HTTP and UDP on one port, and over WebSocket on that port
 * or another. It needs `--allow-net`, and `--unstable-net` for UDP.
 *
 * @example
 * ```ts
 * import { Tracker, TrackerServer } from "@batteries/net/tracker";
 * import assert from "node:assert/strict";
 *
 * await using server = new TrackerServer({ port: 0 }, new Tracker());
 * server.serveForever();
 * const id = "a".repeat(20);
 * const reply = await fetch(
 *   `http://127.0.0.1:${server.serverAddress.port}/announce` +
 *     `?info_hash=${id}&peer_id=${id}&port=6881&left=0`,
 * );
 * assert.match(await reply.text(), /8:completei1e/);
 * ```
 */
export class TrackerServer implements AsyncDisposable {
  /** Where HTTP and UDP are served, with the real port. */
  readonly serverAddress: NetAddress;
  /** Where WebTorrent is served, if it is. */
  readonly wsAddress: NetAddress | undefined;
  /** The rules and the swarms. */
  readonly tracker: Tracker;

  readonly #parts: (TCPServer | UdpPort)[] = [];
  #forgetSignal: (() => void) | undefined;

  static {
    TRACKER_SERVER_OPTIONS.attachTo(this);
  }

  /** Listens on `address`. */
  constructor(
    address: ListenAddressInit,
    tracker: Tracker = new Tracker(),
    options: TrackerServerOptions = {},
  ) {
    if (!(tracker instanceof Tracker)) {
      throw new TypeError(
        "Invalid tracker: expected a Tracker, and the options after it",
      );
    }
    options = withTlsOf(address, options);
    const local = checkServer(new.target, address, options) as NetAddress;
    const { signal, ...settings } = TRACKER_SERVER_OPTIONS.read(options);
    const { udp, wsPort, maxConnectionsPerAddress: max } = settings;
    if (udp) requireUnstableNet("A UDP tracker");
    else if (settings.batch || settings.secret) {
      TRACKER_SERVER_OPTIONS.warn("Cannot use batch or secret without udp");
    }
    this.tracker = tracker;
    const quota = max < Infinity
      ? new ConnectionQuota(max, rulesOf(tracker).limits)
      : undefined;
    const isShared = wsPort !== 0 && wsPort === local.port;
    const port = { tracker, settings, quota };
    try {
      this.serverAddress = this.#listen(local, {
        ...port,
        serves: isShared ? "both" : "http",
      });
      if (isShared) this.wsAddress = this.serverAddress;
      else if (wsPort !== undefined) {
        const at = { ...this.serverAddress, port: wsPort };
        const server = listenTcp(at, { ...port, serves: "websocket" });
        this.#parts.push(server);
        this.wsAddress = server.serverAddress;
      }
    } catch (error) {
      this.#stop();
      throw error;
    }
    this.#forgetSignal = onAbort(
      signal,
      () => queueMicrotask(() => this.shutdown()),
    );
  }

  /**
   * Serves until `shutdown`, and resolves when the requests have drained.
   *
   * @example
   * ```ts
   * import { TrackerServer } from "@batteries/net/tracker";
   * import assert from "node:assert/strict";
   *
   * const signal = AbortSignal.timeout(10);
   * await new TrackerServer({ port: 0 }, undefined, { signal }).serveForever();
   * assert.ok(signal.aborted);
   * ```
   */
  async serveForever(): Promise<void> {
    await Promise.all(this.#parts.map((part) => part.serveForever()));
  }

  /**
   * Stops accepting. The tracker's store stays open.
   *
   * @example
   * ```ts
   * import { TrackerServer } from "@batteries/net/tracker";
   * import assert from "node:assert/strict";
   *
   * const server = new TrackerServer({ port: 0 });
   * const served = server.serveForever();
   * await server.shutdown();
   * assert.equal(await served, undefined);
   * ```
   */
  shutdown(): Promise<void> {
    return this.#stop();
  }

  /**
   * Gives a server that speaks TLS a new certificate. Open connections stay. If
   * the certificate is no good, this throws and the old one stays in use.
   *
   * @example
   * ```ts
   * import { TrackerServer } from "@batteries/net/tracker";
   * import assert from "node:assert/strict";
   *
   * await using plain = new TrackerServer({ port: 0 });
   * const renewed = { cert: "the chain, in PEM", key: "its key, in PEM" };
   * assert.throws(() => plain.replaceCertificate(renewed), /has none/);
   * ```
   */
  replaceCertificate(tls: TlsOptions): void {
    for (const part of this.#parts) {
      if ("replaceCertificate" in part) part.replaceCertificate(tls);
    }
  }

  /** Shuts down, and waits for running requests to drain. */
  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([this.shutdown(), this.serveForever()]);
  }

  async #stop(): Promise<void> {
    this.#forgetSignal?.();
    await Promise.all(this.#parts.map((part) => part.shutdown()));
  }

  #listen(address: NetAddress, port: Port): NetAddress {
    const { tracker, settings } = port;
    const protocol = new UdpProtocol(tracker, settings.secret);
    for (let attempt = 1;; attempt++) {
      const tcp = listenTcp(address, port);
      try {
        if (settings.udp) {
          this.#parts.push(
            new UdpPort(
              tcp.serverAddress,
              protocol,
              rulesOf(tracker),
              settings,
            ),
          );
        }
        this.#parts.push(tcp);
        return tcp.serverAddress;
      } catch (error) {
        tcp.shutdown();
        const mayRetry = address.port === 0 && attempt < PORT_ATTEMPTS;
        if (!mayRetry || !(error instanceof Deno.errors.AddrInUse)) throw error;
      }
    }
  }
}
