import { fromDenoAddr, type NetAddress } from "../_internal/base/address.ts";
import { bind } from "../_internal/socket/bind.ts";
import { loadCertificate } from "../_internal/socket/certificate.ts";
import { Deadline } from "../_internal/base/deadline.ts";
import { messageOf, report } from "../_internal/base/errors.ts";
import {
  SERVER_DEFAULTS,
  type ServerOptions,
  type TlsOptions,
  withDefaults,
} from "../_internal/socket/options.ts";
import { Workload } from "../_internal/socket/workload.ts";
import { WebSocketRelay } from "./_websocket_relay.ts";
import type { Origin } from "./request.ts";
import type { Tracker } from "./tracker.ts";

/** Characters that may wait in either direction. Ten offers take about 10,000. */
const MAX_BACKLOG = 1024 * 1024;

/** A message counts for more than its text, or empty ones could pile up. */
const sizeOf = (message: string) => message.length + 64;

/** Close codes: RFC 6455 §7.4.1. */
const GOING_AWAY = 1001;
const POLICY_VIOLATION = 1008;
const TOO_BIG = 1009;
const INTERNAL_ERROR = 1011;

/** Browsers announce every two minutes at most, so this is a dead socket. */
const LONGEST_SILENCE = 300_000;

/** Proxies drop a connection that is idle for 30 to 60 seconds. */
const DEFAULTS = { ...SERVER_DEFAULTS, pingInterval: 20_000 };

const LOOPBACK = { hostname: "127.0.0.1", port: 0 };

function mayUseLoopback(): boolean {
  const { state } = Deno.permissions.querySync({
    name: "net",
    host: LOOPBACK.hostname,
  });
  return state === "granted";
}

/**
 * After a socket has ended without a close frame, Deno leaves its ping timer
 * running, which would keep a stopped process alive. The only way to cancel it is
 * to have it restarted with a tiny delay. Should Deno's private names change, this
 * does nothing, and the process exits up to one `pingInterval` later.
 */
function cancelPing(socket: WebSocket): void {
  const keys = [socket, WebSocket.prototype].flatMap(
    Object.getOwnPropertySymbols,
  );
  const [duration, restart] = ["[[idleTimeout]]", "[[serverHandleIdleTimeout]]"]
    .map((name) => keys.find((key) => key.description === name));
  if (!duration || !restart) return;
  Reflect.set(socket, duration, 0.001);
  Reflect.get(socket, restart).call(socket);
}

/** The sockets of WebTorrent. `Deno.upgradeWebSocket` needs `Deno.serve`. */
export class WebSocketServer {
  readonly serverAddress: NetAddress;

  readonly #tracker: Tracker;
  readonly #limits: typeof DEFAULTS;
  readonly #isSecure: boolean;
  readonly #relay: WebSocketRelay | undefined;
  readonly #server: Deno.HttpServer<Deno.NetAddr>;
  readonly #stop = new AbortController();
  readonly #workload = new Workload();
  #open = 0;

  constructor(
    address: NetAddress,
    tracker: Tracker,
    options: ServerOptions & { pingInterval?: number },
  ) {
    const { tls, proxyProtocol } = options;
    this.#tracker = tracker;
    this.#limits = withDefaults(DEFAULTS, options);
    this.#isSecure = tls !== undefined;
    if (proxyProtocol || tls && mayUseLoopback()) {
      const relay = this.#relay = new WebSocketRelay(address, options);
      relay.handleError = (error, peer) => tracker.handleError(error, peer);
      try {
        this.#server = this.#listen(LOOPBACK);
      } catch (error) {
        relay.shutdown();
        throw error;
      }
      relay.target = fromDenoAddr(this.#server.addr) as NetAddress;
      this.serverAddress = relay.serverAddress;
    } else {
      this.#server = this.#listen(address, tls && loadCertificate(tls));
      this.serverAddress = fromDenoAddr(this.#server.addr) as NetAddress;
    }
  }

  async serveForever(): Promise<void> {
    await Promise.all([
      this.#relay?.serveForever(),
      this.#server.finished,
      this.#workload.drained,
    ]);
  }

  async shutdown(): Promise<void> {
    this.#workload.drain(this.#limits.drainTimeout);
    this.#stop.abort();
    await Promise.all([this.#relay?.shutdown(), this.#server.finished]);
  }

  replaceCertificate(tls: TlsOptions): void {
    if (this.#relay) return this.#relay.replaceCertificate(tls);
    if (!this.#isSecure) return;
    throw new Deno.errors.NotCapable(
      "Cannot replace the WebSocket port's certificate: " +
        `the server must be started with --allow-net for ${LOOPBACK.hostname} too`,
    );
  }

  #listen(
    address: NetAddress,
    tls?: TlsOptions,
  ): Deno.HttpServer<Deno.NetAddr> {
    const { signal } = this.#stop;
    const pem = tls && { cert: tls.cert, key: tls.key };
    return bind(
      address,
      () =>
        Deno.serve(
          { ...address, ...pem, signal, onListen() {} },
          (request, { remoteAddr }) => {
            const peer = this.#relay
              ? this.#relay.clients.get(remoteAddr.port)
              : fromDenoAddr(remoteAddr) as NetAddress;
            return peer
              ? this.#upgrade(request, peer)
              : new Response("Use the public port\n", { status: 403 });
          },
        ),
    );
  }

  #upgrade(request: Request, peer: NetAddress): Response {
    if (this.#open >= this.#limits.maxConnections) {
      return new Response("Too many sockets (maxConnections)\n", {
        status: 503,
      });
    }
    try {
      const { pathname, search } = new URL(request.url);
      const forwardedFor = request.headers.get("x-forwarded-for");
      const ip = this.#tracker.peerIp(peer.hostname, forwardedFor);
      // Deno pings after half of this many seconds, and closes after all of them.
      const ping = Math.min(this.#limits.pingInterval, LONGEST_SILENCE);
      const idleTimeout = 2 * ping / 1000;
      const { socket, response } = Deno.upgradeWebSocket(request, {
        idleTimeout,
      });
      const path = pathname + search;
      this.#serve(socket, { ...peer, hostname: ip }, {
        protocol: "websocket",
        ip,
        path,
      });
      return response;
    } catch (error) {
      return new Response(`${messageOf(error)}\n`, { status: 400 });
    }
  }

  async #serve(
    socket: WebSocket,
    peer: NetAddress,
    origin: Origin,
  ): Promise<void> {
    const tracker = this.#tracker;
    const maxSilence = Math.min(tracker.peerTimeout, LONGEST_SILENCE);
    let input: ReadableStreamDefaultController<string> | undefined;
    const messages = new ReadableStream<string>(
      {
        start: (controller) => void (input = controller),
        cancel: () => input = undefined,
      },
      { highWaterMark: MAX_BACKLOG, size: sizeOf },
    );
    const endInput = () => {
      input?.close();
      input = undefined;
      silence.dispose();
    };
    const close = (code: number) => {
      endInput();
      socket.close(code);
    };
    const send = (text: string) => {
      if (socket.readyState !== WebSocket.OPEN) return;
      if (socket.bufferedAmount > MAX_BACKLOG) close(POLICY_VIOLATION);
      else socket.send(text);
    };
    const silence = new Deadline(() => close(POLICY_VIOLATION));
    const work = {
      stop: () => close(GOING_AWAY),
      abort: () => this.#workload.delete(work),
    };
    socket.binaryType = "arraybuffer";
    socket.onmessage = ({ data }) => {
      if (!input) return;
      const text = typeof data === "string"
        ? data
        : new TextDecoder().decode(data);
      if (sizeOf(text) > input.desiredSize!) return close(TOO_BIG);
      silence.set(maxSilence);
      input.enqueue(text);
    };
    socket.onerror = endInput;
    const closed = new Promise((resolve) => socket.onclose = resolve);
    const served = Promise.try(() =>
      tracker.serveBrowser({ peer, origin, messages, send })
    ).catch((error) => {
      close(INTERNAL_ERROR);
      return report(() => tracker.handleError(error, peer));
    });
    this.#open++;
    silence.set(maxSilence);
    this.#workload.add(work);
    await closed;
    cancelPing(socket);
    endInput();
    this.#open--;
    await served;
    this.#workload.delete(work);
  }
}
