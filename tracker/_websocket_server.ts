import { fromDenoAddr, type NetAddress } from "../_internal/base/address.ts";
import { bind } from "../_internal/socket/bind.ts";
import { Deadline } from "../_internal/base/deadline.ts";
import { messageOf } from "../_internal/base/errors.ts";
import {
  SERVER_DEFAULTS,
  type ServerOptions,
  withDefaults,
} from "../_internal/socket/options.ts";
import { DONE } from "../_internal/base/turn.ts";
import { Workload } from "../_internal/socket/workload.ts";
import type { Front } from "./_front.ts";
import { type Browser, WebTorrent } from "./_webtorrent.ts";

/** Characters that may wait in either direction. Ten offers take about 10,000. */
const MAX_BACKLOG = 1024 * 1024;

/** What a waiting message counts for, so that empty ones can't pile up for free. */
const MESSAGE_OVERHEAD = 64;

/** Close codes: RFC 6455 §7.4.1. */
const GOING_AWAY = 1001;
const POLICY_VIOLATION = 1008;
const TOO_BIG = 1009;

/** Browsers announce every two minutes at most, so this is a dead socket. */
const LONGEST_SILENCE = 300_000;

/** Servers of one tracker share their browsers. */
const protocols = new WeakMap<Front, WebTorrent>();

/** The sockets of WebTorrent. `Deno.upgradeWebSocket` needs `Deno.serve`. */
export class WebSocketServer {
  readonly serverAddress: NetAddress;

  readonly #front: Front;
  readonly #protocol: WebTorrent;
  readonly #limits: typeof SERVER_DEFAULTS;
  readonly #server: Deno.HttpServer<Deno.NetAddr>;
  readonly #stop = new AbortController();
  readonly #workload = new Workload();
  #open = 0;

  constructor(address: NetAddress, front: Front, options: ServerOptions) {
    this.#front = front;
    this.#protocol = protocols.get(front) ?? new WebTorrent(front);
    protocols.set(front, this.#protocol);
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
      const forwardedFor = () => request.headers.get("x-forwarded-for");
      const ip = this.#front.clientIp(peer.hostname, forwardedFor);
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

  #serve(socket: WebSocket, peer: NetAddress, origin: Browser["origin"]): void {
    const patience = Math.min(this.#front.tracker.peerTimeout, LONGEST_SILENCE);
    let turn = DONE;
    let backlog = 0;
    let hasLeft = false;
    const leave = () => {
      if (hasLeft) return;
      hasLeft = true;
      silence.dispose();
      turn = turn.then(() => this.#protocol.leave(browser));
    };
    const close = (code: number) => {
      leave();
      socket.close(code);
    };
    const silence = new Deadline(() => close(POLICY_VIOLATION));
    const browser: Browser = {
      peer,
      origin,
      seats: new Set(),
      send(message) {
        if (socket.readyState !== WebSocket.OPEN) return;
        if (socket.bufferedAmount > MAX_BACKLOG) close(POLICY_VIOLATION);
        else socket.send(JSON.stringify(message));
      },
    };
    const work = {
      stop: () => close(GOING_AWAY),
      abort: () => this.#workload.delete(work),
    };
    socket.binaryType = "arraybuffer";
    socket.onmessage = ({ data }) => {
      if (hasLeft) return;
      const text = typeof data === "string"
        ? data
        : new TextDecoder().decode(data);
      const size = text.length + MESSAGE_OVERHEAD;
      if ((backlog += size) > MAX_BACKLOG) return close(TOO_BIG);
      silence.set(patience);
      turn = turn.then(async () => {
        await this.#protocol.receive(browser, text);
        backlog -= size;
      });
    };
    socket.onerror = leave;
    socket.onclose = async () => {
      leave();
      this.#open--;
      await turn;
      this.#workload.delete(work);
    };
    this.#open++;
    silence.set(patience);
    this.#workload.add(work);
  }
}
