import { fromDenoAddr, type NetAddress } from "../_internal/base/address.ts";
import { bind } from "../_internal/socket/bind.ts";
import { Deadline } from "../_internal/base/deadline.ts";
import { messageOf } from "../_internal/base/errors.ts";
import {
  SERVER_DEFAULTS,
  type ServerOptions,
  withDefaults,
} from "../_internal/socket/options.ts";
import { Workload } from "../_internal/socket/workload.ts";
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

/** Browsers announce every two minutes at most, so this is a dead socket. */
const LONGEST_SILENCE = 300_000;

/** The sockets of WebTorrent. `Deno.upgradeWebSocket` needs `Deno.serve`. */
export class WebSocketServer {
  readonly serverAddress: NetAddress;

  readonly #tracker: Tracker;
  readonly #limits: typeof SERVER_DEFAULTS;
  readonly #server: Deno.HttpServer<Deno.NetAddr>;
  readonly #stop = new AbortController();
  readonly #workload = new Workload();
  #open = 0;

  constructor(address: NetAddress, tracker: Tracker, options: ServerOptions) {
    this.#tracker = tracker;
    this.#limits = withDefaults(SERVER_DEFAULTS, options);
    const { signal } = this.#stop;
    this.#server = bind(address, () =>
      Deno.serve(
        { ...address, ...options.tls, signal, onListen() {} },
        (request, { remoteAddr }) =>
          this.#upgrade(request, fromDenoAddr(remoteAddr) as NetAddress),
      ));
    this.serverAddress = fromDenoAddr(this.#server.addr) as NetAddress;
  }

  async serveForever(): Promise<void> {
    await Promise.all([this.#server.finished, this.#workload.drained]);
  }

  shutdown(): Promise<void> {
    this.#workload.drain(this.#limits.drainTimeout);
    this.#stop.abort();
    return this.#server.finished;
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
      // Deno's own idle timer would keep the process alive after a stop.
      const { socket, response } = Deno.upgradeWebSocket(request, {
        idleTimeout: 0,
      });
      this.#serve(socket, peer, {
        protocol: "websocket",
        ip,
        path: pathname + search,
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
    const maxSilence = Math.min(this.#tracker.peerTimeout, LONGEST_SILENCE);
    let input: ReadableStreamDefaultController<string> | undefined;
    const messages = new ReadableStream<string>(
      { start: (controller) => void (input = controller) },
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
    const served = this.#tracker.serveBrowser({ peer, origin, messages, send });
    this.#open++;
    silence.set(maxSilence);
    this.#workload.add(work);
    await closed;
    endInput();
    this.#open--;
    await served;
    this.#workload.delete(work);
  }
}
