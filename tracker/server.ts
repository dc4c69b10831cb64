import {
  type Address,
  type NetAddress,
  type NetAddressInit,
  resolveAddress,
} from "../_internal/base/address.ts";
import { requireUnstableNet } from "../_internal/socket/bind.ts";
import type { ServerOptions, TlsOptions } from "../_internal/socket/options.ts";
import { andThen, onAbort } from "../_internal/base/turn.ts";
import {
  BaseRequestHandler,
  ThreadingUDPServer,
  type UDPServer,
} from "../socketserver/mod.ts";
import { UdpProtocol } from "./_udp.ts";
import { WebSocketServer } from "./_websocket_server.ts";
import { HTTPHandler, type HTTPHandlerOptions } from "./http_handler.ts";
import { RawServer } from "./raw_server.ts";
import { Tracker } from "./tracker.ts";

/** Options of a `TrackerServer`. `tls` and `proxyProtocol` don't apply to UDP. */
export interface TrackerServerOptions
  extends ServerOptions, HTTPHandlerOptions {
  /** Serves UDP too, which needs `--unstable-net`. Default: `true`. */
  udp?: boolean;
  /** Moves UDP datagrams in batches. Needs Linux and `--allow-ffi`. */
  batch?: boolean;
  /** Serves WebTorrent on this port; 0 picks a free one. Default: none. */
  wsPort?: number;
  /** Milliseconds after which a quiet WebSocket is pinged. Default: 20,000. */
  pingInterval?: number;
  /** The key of UDP connection ids, for servers that share an address. */
  secret?: string;
}

interface Part {
  serveForever(): Promise<void>;
  shutdown(): Promise<void>;
  replaceCertificate?(tls: TlsOptions): void;
}

/** A free TCP port may be taken for UDP, and then another is tried. */
const PORT_ATTEMPTS = 20;

/**
 * A channel map that stays empty, since no one reads it. A busy `Map` leaves old
 * tables behind, which keep closed channels alive until a full collection.
 */
class UnlistedChannels extends Map<number, never> {
  override set(): this {
    return this;
  }
}

function udpServer(
  address: NetAddress,
  tracker: Tracker,
  options: TrackerServerOptions,
): UDPServer {
  const protocol = new UdpProtocol(tracker, options.secret);
  class Handler extends BaseRequestHandler<UDPServer> {
    override handle(): void | Promise<void> {
      const { request, clientAddress } = this;
      return andThen(
        protocol.answer(request.data, clientAddress),
        (reply) => reply && request.reply(reply),
      );
    }
  }
  return new ThreadingUDPServer(address, Handler, {
    ...options,
    tls: undefined,
    proxyProtocol: undefined,
    shareBuffers: true,
  });
}

/**
 * Serves a tracker over HTTP and UDP on one port, and over WebSocket on another.
 *
 * @example
 * ```ts
 * import { Tracker, TrackerServer } from "@batteries/net/tracker";
 *
 * const tracker = new Tracker({ interval: 120_000 });
 * await new TrackerServer({ port: 6969 }, tracker).serveForever();
 * ```
 */
export class TrackerServer implements AsyncDisposable {
  /** Where HTTP and UDP are served, with the real port. */
  readonly serverAddress: NetAddress;
  /** Where WebTorrent is served, if it is. */
  readonly wsAddress: NetAddress | undefined;
  /** The rules and the swarms. */
  readonly tracker: Tracker;

  readonly #parts: Part[] = [];
  #forgetSignal: (() => void) | undefined;

  /** Listens on `address`. */
  constructor(
    address: NetAddressInit,
    tracker: Tracker = new Tracker(),
    options: TrackerServerOptions = {},
  ) {
    const { signal, udp = true, wsPort, ...shared } = options;
    if (udp) requireUnstableNet("A UDP tracker");
    this.tracker = tracker;
    this.serverAddress = this.#listen(address, udp, shared);
    try {
      if (wsPort !== undefined) {
        const at = resolveAddress({ ...this.serverAddress, port: wsPort });
        const ws = new WebSocketServer(at as NetAddress, tracker, shared);
        // It goes first, since it alone may be unable to replace a certificate.
        this.#parts.unshift(ws);
        this.wsAddress = ws.serverAddress;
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

  /** Serves until `shutdown`, and resolves when the requests have drained. */
  async serveForever(): Promise<void> {
    await Promise.all(this.#parts.map((part) => part.serveForever()));
  }

  /** Stops accepting. The tracker's store stays open. */
  shutdown(): Promise<void> {
    return this.#stop();
  }

  /**
   * Gives a server that speaks TLS a new certificate. Open connections stay. If
   * the certificate is no good, this throws and the old one stays in use.
   */
  replaceCertificate(tls: TlsOptions): void {
    for (const part of this.#parts) part.replaceCertificate?.(tls);
  }

  /** Shuts down, and waits for running requests to drain. */
  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([this.shutdown(), this.serveForever()]);
  }

  async #stop(): Promise<void> {
    this.#forgetSignal?.();
    await Promise.all(this.#parts.map((part) => part.shutdown()));
  }

  #listen(
    address: NetAddressInit,
    udp: boolean,
    options: TrackerServerOptions,
  ): NetAddress {
    const { tracker } = this;
    const handleError = (error: unknown, peer?: Address) =>
      tracker.handleError(error, peer as NetAddress | undefined);
    const handler = new HTTPHandler(tracker, options);
    for (let attempt = 1;; attempt++) {
      const http = new RawServer(address, handler, {
        ...options,
        map: new UnlistedChannels(),
      });
      try {
        const parts = udp
          ? [http, udpServer(http.serverAddress, tracker, options)]
          : [http];
        for (const part of parts) part.handleError = handleError;
        this.#parts.push(...parts);
        return http.serverAddress;
      } catch (error) {
        http.shutdown();
        const mayRetry = address.port === 0 && attempt < PORT_ATTEMPTS;
        if (!mayRetry || !(error instanceof Deno.errors.AddrInUse)) throw error;
      }
    }
  }
}
