import type {
  Address,
  NetAddress,
  UnixAddress,
} from "../_internal/base/address.ts";
import { onAbort } from "../_internal/base/turn.ts";
import {
  checkServer,
  DISPATCHER_SERVER_OPTIONS,
  LISTEN_OPTIONS,
  type ListenAddressInit,
  type ServerOptions,
  withTlsOf,
} from "../_internal/socket/options.ts";
import { type Work, Workload } from "../_internal/socket/workload.ts";
import type { Channel } from "./_channel.ts";
import { LOOP_TIMEOUT, Scheduler } from "./_scheduler.ts";
import {
  type ChannelMap,
  channelOf,
  Dispatcher,
  socketMap,
  streamOf,
} from "./dispatcher.ts";

/** Options of a `DispatcherServer`. */
export interface DispatcherServerOptions extends ServerOptions {
  /** The channel map to join. Default: the one that `loop()` serves. */
  map?: ChannelMap;
}

/**
 * A channel as part of a server's workload. This is a class because V8 may learn
 * to put a literal straight in the old heap, where it would keep a closed channel
 * and its buffers until a full collection.
 */
class ChannelWork implements Work {
  slot: number | undefined;
  readonly #channel: Channel;

  constructor(channel: Channel) {
    this.#channel = channel;
  }

  stop(): void {
    this.#channel.stop();
  }

  abort(): void {
    this.#channel.abort();
  }
}

/**
 * Accepts connections for your channels, runs their hooks, and stops them
 * gracefully. Override `handleAccepted` to make a channel, and pass that to
 * `adopt`.
 *
 * @example
 * ```ts
 * import {
 *   DispatcherServer,
 *   DispatcherWithSend,
 * } from "@batteries/net/asyncore";
 * import assert from "node:assert/strict";
 *
 * class Echo extends DispatcherWithSend {
 *   override handleRead() {
 *     this.send(this.recv());
 *   }
 * }
 * class Server extends DispatcherServer {
 *   override handleAccepted(socket: Deno.Conn) {
 *     this.adopt(new Echo(socket));
 *   }
 * }
 * await using server = new Server({ port: 0 });
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * await client.write(new TextEncoder().encode("echo"));
 * await client.closeWrite();
 * assert.equal(await new Response(client.readable).text(), "echo");
 * ```
 *
 * @typeParam Addr `UnixAddress` for a server on a Unix socket.
 */
export class DispatcherServer<Addr extends Address = NetAddress>
  extends Dispatcher
  implements AsyncDisposable {
  /** Where the server listens, with the real port. */
  readonly serverAddress: Addr;
  /** The map that the server is in. Its channels must be made in it too. */
  readonly channelMap: ChannelMap;

  readonly #workload = new Workload();
  readonly #drainTimeout: number;
  #isServing = false;

  static {
    DISPATCHER_SERVER_OPTIONS.attachTo(this);
  }

  /** Listens on `address`. Nothing is served until a loop runs. */
  constructor(
    address: ListenAddressInit | UnixAddress,
    options: DispatcherServerOptions = {},
  ) {
    options = withTlsOf(address, options);
    const local = checkServer(new.target, address, options);
    const { map = socketMap, signal, drainTimeout } = DISPATCHER_SERVER_OPTIONS
      .read(options);
    super(null, map);
    this.channelMap = map;
    this.#drainTimeout = drainTimeout;
    this.createSocket();
    this.bind(local);
    this.listen(undefined, LISTEN_OPTIONS.pick(options));
    this.serverAddress = this.addr as Addr;
    this.#count(channelOf(this));
    const stop = () => void this.#stop();
    channelOf(this).whenClosed().then(stop);
    this.#workload.afterDrain(onAbort(signal, () => queueMicrotask(stop)));
  }

  /**
   * Makes a new channel part of this server. A channel on an accepted socket
   * then gets `handleConnect`. When the server stops, each gets `handleStop`,
   * and has `drainTimeout` to close.
   *
   * @example
   * ```ts
   * import { Dispatcher, DispatcherServer } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * class Server extends DispatcherServer {
   *   override handleAccepted(socket: Deno.Conn) {
   *     this.adopt(new Dispatcher(socket));
   *     this.shutdown();
   *   }
   * }
   * await using server = new Server({ port: 0 });
   * server.serveForever();
   *
   * // The stop closes the adopted channel too.
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "");
   * ```
   */
  adopt(channel: Dispatcher): void {
    const engine = channelOf(channel);
    if (engine.map !== channelOf(this).map) {
      engine.abort();
      throw new TypeError(
        "Cannot adopt a channel of another map: pass the server's channelMap " +
          "to its constructor",
      );
    }
    if (engine.onGone) return;
    streamOf(channel)?.startIfAccepted();
    this.#count(engine);
  }

  /**
   * Serves until `shutdown`, and resolves when all its channels have closed.
   *
   * @example
   * ```ts
   * import { DispatcherServer } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * const signal = AbortSignal.timeout(10);
   * const server = new DispatcherServer({ port: 0 }, { signal });
   * await server.serveForever();
   * assert.equal(server.accepting, false);
   * ```
   */
  serveForever(): Promise<void> {
    if (!this.#isServing) {
      this.#isServing = true;
      const run = Scheduler.of(channelOf(this).map).run(LOOP_TIMEOUT, Infinity);
      this.#workload.afterDrain(run.stop);
    }
    return this.#workload.drained;
  }

  /**
   * Asks the channels to stop, and resolves once accepting has stopped.
   *
   * @example
   * ```ts
   * import { DispatcherServer } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * const server = new DispatcherServer({ port: 0 });
   * const serving = server.serveForever();
   * await server.shutdown();
   * assert.equal(server.accepting, false);
   * await serving;
   * ```
   */
  shutdown(): Promise<void> {
    return this.#stop();
  }

  /**
   * Shuts down at the end of an `await using` block, and waits for the channels
   * to close.
   *
   * @example
   * ```ts
   * import { DispatcherServer, socketMap } from "@batteries/net/asyncore";
   * import assert from "node:assert/strict";
   *
   * {
   *   await using server = new DispatcherServer({ port: 0 });
   *   assert.ok(server.accepting);
   * }
   * assert.equal(socketMap.size, 0);
   * ```
   */
  [Symbol.asyncDispose](): Promise<void> {
    this.#stop();
    return this.serveForever();
  }

  #stop(): Promise<void> {
    const listener = channelOf(this);
    listener.close();
    this.#workload.released = listener.portClosed;
    this.#workload.drain(this.#drainTimeout);
    return listener.portClosed;
  }

  /** The drain waits until the channel's last hook has run and its socket is gone. */
  #count(channel: Channel): void {
    if (channel.isGone) return;
    const work = new ChannelWork(channel);
    channel.onGone = () => this.#workload.delete(work);
    this.#workload.add(work);
  }
}
