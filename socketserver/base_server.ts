import type { Address, AddressInit } from "../_internal/base/address.ts";
import { isRoutine } from "../_internal/socket/connection.ts";
import { printError, report } from "../_internal/base/errors.ts";
import {
  checkServer,
  type ServerOptions,
  SOCKET_SERVER_OPTIONS,
} from "../_internal/socket/options.ts";
import { isThenable, nextTurn, shouldYield } from "../_internal/base/turn.ts";
import { duration, OptionTable } from "../_internal/base/options.ts";
import { LONGEST_TIMER, startTimer } from "../_internal/base/timer.ts";
import { isClass } from "../_internal/base/is_class.ts";
import { Workload } from "../_internal/socket/workload.ts";
import { type HandlerClass, runHandler } from "./_run_handler.ts";

/**
 * Options of the servers in this module, and of those built on them. Most are
 * in {@linkcode ServerOptions}, {@linkcode ListenOptions} and
 * {@linkcode ConnectionOptions}.
 */
export interface SocketServerOptions extends ServerOptions {
  /**
   * Whether the constructor opens the socket. If `false`, you call `serverBind`
   * and `serverActivate`. Default: `true`.
   */
  bindAndActivate?: boolean;
}

const SERVE_OPTIONS = new OptionTable("the options of serveForever()", {
  pollInterval: duration(500),
});

const RETRY_PAUSE = 50;

/** A server's connections and tasks, for the other classes of socketserver. */
export let workloadOf: (server: BaseServer) => Workload;

/** Lets a server serve this many at once, even if a subclass takes the field's name. */
export let allowConcurrency: (server: BaseServer, count: number) => number;

/**
 * The request loop, the hooks and the ways to stop that every server here has.
 * Extend it yourself only for a new transport, and supply `getRequest`.
 * Requests are served one at a time unless a mix-in says otherwise.
 *
 * @example
 * ```ts
 * import {
 *   type Address,
 *   BaseRequestHandler,
 *   BaseServer,
 * } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * class Jobs extends BaseServer<string> {
 *   override getRequest(): Promise<[string, Address]> {
 *     return Promise.resolve(["a job", this.serverAddress]);
 *   }
 * }
 * const done: string[] = [];
 * class Worker extends BaseRequestHandler<Jobs> {
 *   override handle() {
 *     done.push(this.request);
 *   }
 * }
 * await using server = new Jobs({ path: "jobs" }, Worker);
 * await server.handleRequest();
 * assert.deepEqual(done, ["a job"]);
 * ```
 *
 * @typeParam Request What a handler gets as `request`.
 * @typeParam Addr The type of `serverAddress` and of clients' addresses.
 */
export class BaseServer<
  Request = unknown,
  Addr extends Address = Address,
> implements AsyncDisposable {
  /** The class that is instantiated for each request. */
  RequestHandlerClass: HandlerClass;
  /** Where the server listens. Once it is bound, the port is the real one. */
  serverAddress: Addr;
  /**
   * Milliseconds that `handleRequest` waits for a request. Default: `null`,
   * which waits for ever.
   */
  timeout: number | null = null;
  /**
   * How many requests are served at once. `maxConnections` bounds it too.
   * Default: 1.
   */
  maxConcurrentRequests = 1;

  readonly #workload = new Workload();
  readonly #maxConnections: number;
  readonly #drainTimeout: number;
  readonly #signal: AbortSignal | undefined;
  readonly #onAbort = (): Promise<void> => this.shutdown();
  /** A wait for a request that outlived `timeout`. */
  #waiting: Promise<[Request, Addr] | null> | undefined;
  /** Requests that are being served, less those in `whileIdle`. */
  #active = 0;
  #allowed = 1;
  #isServing = false;
  #isShutDown = false;

  static {
    workloadOf = (server) => server.#workload;
    allowConcurrency = (server, count) => server.#allowed = count;
    SOCKET_SERVER_OPTIONS.attachTo(this);
  }

  /** Stores the address and the handler class. It binds nothing. */
  constructor(
    address: AddressInit,
    handlerClass: HandlerClass<Request>,
    options: SocketServerOptions = {},
  ) {
    if (!isClass(handlerClass)) {
      throw new TypeError(
        `Invalid handler ${Deno.inspect(handlerClass)}: expected a class`,
      );
    }
    this.serverAddress = checkServer(new.target, address, options) as Addr;
    const limits = SOCKET_SERVER_OPTIONS.read(options);
    this.RequestHandlerClass = handlerClass;
    this.#drainTimeout = limits.drainTimeout;
    this.#maxConnections = limits.maxConnections;
    this.#signal = options.signal;
    if (options.signal?.aborted) queueMicrotask(this.#onAbort);
    options.signal?.addEventListener("abort", this.#onAbort);
  }

  /** Whether the server is bound to an IPv4, an IPv6 or a Unix address. */
  get addressFamily(): "inet" | "inet6" | "unix" {
    const address: Address = this.serverAddress;
    if ("path" in address) return "unix";
    return address.hostname.includes(":") ? "inet6" : "inet";
  }

  /**
   * Opens the socket. The constructor calls it, unless `bindAndActivate` is
   * `false`.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new TCPServer({ port: 0 }, () => {}, {
   *   bindAndActivate: false,
   * });
   * assert.equal(server.serverAddress.port, 0);
   * server.serverBind();
   * assert.notEqual(server.serverAddress.port, 0);
   * ```
   */
  serverBind(): void {}

  /**
   * Override it to act as soon as the socket is open. The constructor calls it
   * after `serverBind`, before a subclass's fields are set.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * const ports: number[] = [];
   * class Announced extends TCPServer {
   *   override serverActivate() {
   *     ports.push(this.serverAddress.port);
   *   }
   * }
   * await using server = new Announced({ port: 0 }, () => {});
   * assert.deepEqual(ports, [server.serverAddress.port]);
   * ```
   */
  serverActivate(): void {}

  /**
   * Waits for the next request, and gives it with the client's address.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * class Counting extends TCPServer {
   *   accepted = 0;
   *   override async getRequest() {
   *     const next = await super.getRequest();
   *     this.accepted++;
   *     return next;
   *   }
   * }
   * await using server = new Counting({ port: 0 }, () => {});
   * (await Deno.connect(server.serverAddress)).close();
   * await server.handleRequest();
   * assert.equal(server.accepted, 1);
   * ```
   */
  getRequest(): Promise<[Request, Addr]> {
    throw new Error("A subclass of BaseServer must override getRequest()");
  }

  /**
   * Decides whether to serve a request. One that is refused gets no reply. By
   * default, all are served.
   *
   * @example
   * ```ts
   * import { type NetAddress, TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * class Private extends TCPServer {
   *   override verifyRequest(_request: Deno.Conn, client: NetAddress) {
   *     return client.hostname.startsWith("10.");
   *   }
   * }
   * await using server = new Private(
   *   { port: 0 },
   *   ({ wfile }) => wfile.write("secret"),
   * );
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "");
   * ```
   */
  verifyRequest(
    _request: Request,
    _clientAddress: Addr,
  ): boolean | Promise<boolean> {
    return true;
  }

  /**
   * Serves a request by calling `finishRequest`. Override it to do something
   * around each one. The request is closed when this has settled.
   *
   * @example
   * ```ts
   * import { type NetAddress, TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * class Metered extends TCPServer {
   *   served = 0;
   *   override async processRequest(request: Deno.Conn, from: NetAddress) {
   *     await super.processRequest(request, from);
   *     this.served++;
   *   }
   * }
   * await using server = new Metered({ port: 0 }, () => {});
   * (await Deno.connect(server.serverAddress)).close();
   * await server.handleRequest();
   * assert.equal(server.served, 1);
   * ```
   */
  processRequest(request: Request, clientAddress: Addr): void | Promise<void> {
    return this.finishRequest(request, clientAddress);
  }

  /**
   * Makes a handler, and runs its `setup`, `handle` and `finish`. Override it
   * to answer some requests without one.
   *
   * @example
   * ```ts
   * import { type NetAddress, TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * class Pausable extends TCPServer {
   *   paused = true;
   *   override async finishRequest(request: Deno.Conn, from: NetAddress) {
   *     if (!this.paused) return await super.finishRequest(request, from);
   *     await request.write(new TextEncoder().encode("Try later"));
   *   }
   * }
   * await using server = new Pausable({ port: 0 }, () => {});
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "Try later");
   * ```
   */
  finishRequest(request: Request, clientAddress: Addr): void | Promise<void> {
    return runHandler(this.RequestHandlerClass, request, clientAddress, this);
  }

  /**
   * Releases a request that was served or refused. An override must call
   * `super`, which closes a connection.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * class Counting extends TCPServer {
   *   released = 0;
   *   override shutdownRequest(request: Deno.Conn) {
   *     this.released++;
   *     return super.shutdownRequest(request);
   *   }
   * }
   * await using server = new Counting({ port: 0 }, () => {});
   * (await Deno.connect(server.serverAddress)).close();
   * await server.handleRequest();
   * assert.equal(server.released, 1);
   * ```
   */
  shutdownRequest(_request: Request): void | Promise<void> {}

  /**
   * Receives what a hook or a handler threw, and prints it. A client's reset,
   * broken pipe or timeout is routine, and doesn't come here.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * const errors: unknown[] = [];
   * await using server = new TCPServer({ port: 0 }, () => {
   *   throw new Error("No database");
   * });
   * server.handleError = (error) => void errors.push(error);
   *
   * (await Deno.connect(server.serverAddress)).close();
   * await server.handleRequest();
   * assert.deepEqual(errors, [new Error("No database")]);
   * ```
   */
  handleError(error: unknown, clientAddress?: Addr): void | Promise<void> {
    printError(error, clientAddress);
  }

  /**
   * Called when `handleRequest` has waited for `timeout` in vain.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * let timedOut = false;
   * await using server = new TCPServer({ port: 0 }, () => {});
   * server.timeout = 10;
   * server.handleTimeout = () => void (timedOut = true);
   * await server.handleRequest();
   * assert.ok(timedOut);
   * ```
   */
  handleTimeout(): void | Promise<void> {}

  /**
   * Override it for periodic work. `serveForever` calls it after each request
   * and each `pollInterval`, unless the server is serving all the requests that
   * it may.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * class Brief extends TCPServer {
   *   ticks = 0;
   *   override async serviceActions() {
   *     if (++this.ticks === 3) await this.shutdown();
   *   }
   * }
   * const server = new Brief({ port: 0 }, () => {});
   * await server.serveForever({ pollInterval: 10 });
   * assert.equal(server.ticks, 3);
   * ```
   */
  serviceActions(): void | Promise<void> {}

  /**
   * Waits for one request and serves it, or calls `handleTimeout`. A concurrent
   * server resolves as soon as the request has started.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new TCPServer(
   *   { port: 0 },
   *   ({ wfile }) => wfile.write("once"),
   * );
   * const client = await Deno.connect(server.serverAddress);
   * await server.handleRequest();
   * assert.equal(await new Response(client.readable).text(), "once");
   * ```
   */
  async handleRequest(): Promise<void> {
    await this.#waitForRoom();
    if (this.#workload.stopping) return;
    const waiting = this.#waiting ?? this.#nextRequest();
    this.#waiting = undefined;
    const timedOut = Promise.withResolvers<"timeout">();
    const cancel = startTimer(
      this.timeout ?? Infinity,
      () => timedOut.resolve("timeout"),
    );
    const next = await Promise.race([waiting, timedOut.promise]);
    cancel();
    if (next === "timeout") {
      this.#waiting = waiting;
      await this.#guard(() => this.handleTimeout());
    } else if (next) {
      const served = this.#serve(next[0], next[1]);
      if (this.#concurrency === 1) await served;
    }
  }

  /**
   * Lets the server serve others while a handler only waits for its client. It
   * settles as `wait` does, once it is that handler's turn again.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * await using server = new TCPServer(
   *   { port: 0 },
   *   async ({ rfile, wfile, server }) => {
   *     await wfile.write(await server.whileIdle(rfile.readAll()));
   *   },
   * );
   * server.serveForever();
   *
   * // This one says nothing, and yet holds no one up.
   * using _silent = await Deno.connect(server.serverAddress);
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode("hello"));
   * await client.closeWrite();
   * assert.equal(await new Response(client.readable).text(), "hello");
   * ```
   */
  async whileIdle<T>(wait: Promise<T>): Promise<T> {
    this.#endTurn();
    try {
      return await wait;
    } finally {
      await this.#takeTurn();
    }
  }

  /**
   * Serves until `shutdown`, and resolves when running requests have drained.
   * `pollInterval`, by default 500 ms, only paces `serviceActions`.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * const server = new TCPServer(
   *   { port: 0 },
   *   ({ wfile }) => wfile.write("hello"),
   * );
   * const serving = server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "hello");
   * await server.shutdown();
   * await serving;
   * ```
   */
  async serveForever(options: { pollInterval?: number } = {}): Promise<void> {
    const { pollInterval } = SERVE_OPTIONS.take(options);
    if (!this.#isServing) {
      this.#isServing = true;
      this.#serveAll(Math.min(pollInterval, LONGEST_TIMER));
    }
    await this.#workload.drained;
  }

  /**
   * Stops for good, by way of `serverClose`. It resolves once accepting has
   * stopped, so a handler may await it. Running requests get `drainTimeout` to
   * end, and `serveForever` resolves when they have.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * const server = new TCPServer({ port: 0 }, async ({ wfile, server }) => {
   *   await server.shutdown();
   *   await wfile.write("bye");
   * });
   * const serving = server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "bye");
   * await serving;
   * ```
   */
  async shutdown(): Promise<void> {
    const workload = this.#workload;
    if (this.#isShutDown) return await workload.released;
    this.#isShutDown = true;
    workload.tasks++;
    const closed = this.#guard(() => this.serverClose());
    // An override that throws, or forgets `super`, must not keep the socket.
    this.#stop();
    await closed;
    workload.endTask();
    await workload.released;
  }

  /**
   * Closes the socket and idle connections, and lets the others drain. Release
   * what handlers use only after `serveForever` has resolved.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * class Watched extends TCPServer {
   *   isReady = true;
   *   override serverClose() {
   *     this.isReady = false;
   *     return super.serverClose();
   *   }
   * }
   * const server = new Watched({ port: 0 }, () => {});
   * await server.shutdown();
   * assert.equal(server.isReady, false);
   * ```
   */
  serverClose(): void | Promise<void> {
    this.#isShutDown = true;
    this.#stop();
  }

  /**
   * Shuts down at the end of an `await using` block, and waits for running
   * requests to drain.
   *
   * @example
   * ```ts
   * import { ThreadingTCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * let finished = false;
   * {
   *   await using server = new ThreadingTCPServer(
   *     { port: 0 },
   *     async ({ rfile }) => {
   *       await rfile.readAll();
   *       finished = true;
   *     },
   *   );
   *   using _client = await Deno.connect(server.serverAddress);
   *   await server.handleRequest();
   * }
   * assert.ok(finished);
   * ```
   */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.shutdown();
    await this.#workload.drained;
  }

  #stop(): void {
    this.#signal?.removeEventListener("abort", this.#onAbort);
    this.#workload.drain(this.#drainTimeout);
  }

  async #serveAll(pollInterval: number): Promise<void> {
    const workload = this.#workload;
    let isRunningActions = false;
    const runActions = async () => {
      if (isRunningActions || workload.stopping || !this.#hasRoom()) return;
      isRunningActions = true;
      this.#active++;
      await this.#guard(() => this.serviceActions());
      this.#endTurn();
      isRunningActions = false;
    };
    const hasActions =
      this.serviceActions !== BaseServer.prototype.serviceActions;
    if (hasActions) {
      const timer = setInterval(runActions, pollInterval);
      workload.afterDrain(() => clearInterval(timer));
    }
    while (!workload.stopping) {
      const waiting = this.#waiting ?? this.#nextRequest();
      this.#waiting = undefined;
      const next = await waiting;
      if (next) this.#serve(next[0], next[1]);
      if (!this.#hasRoom()) await this.#waitForRoom();
      if (hasActions) await runActions();
      if (shouldYield()) await nextTurn();
    }
  }

  get #concurrency(): number {
    const count = this.maxConcurrentRequests;
    const isLimit = typeof count === "number" && count > 0;
    return Math.min(isLimit ? count : this.#allowed, this.#maxConnections);
  }

  #hasRoom(): boolean {
    return this.#active < this.#concurrency;
  }

  async #takeTurn(): Promise<void> {
    while (!this.#hasRoom()) await this.#workload.changes.changed();
    this.#active++;
  }

  #endTurn(): void {
    this.#active--;
    this.#workload.changes.notify();
  }

  async #waitForRoom(): Promise<void> {
    const workload = this.#workload;
    while (!this.#hasRoom() && !workload.stopping) {
      await workload.changes.changed();
    }
  }

  async #nextRequest(): Promise<[Request, Addr] | null> {
    const workload = this.#workload;
    try {
      const next = await this.getRequest();
      if (!workload.stopping) return next;
      await this.shutdownRequest(next[0]);
    } catch (error) {
      if (workload.stopping) return null;
      await this.#report(error);
      if (!workload.stopping) await workload.changes.changedWithin(RETRY_PAUSE);
    }
    return null;
  }

  async #serve(request: Request, clientAddress: Addr): Promise<void> {
    const workload = this.#workload;
    workload.tasks++;
    if (this.#hasRoom()) this.#active++;
    else await this.#takeTurn();
    try {
      const verdict = this.verifyRequest(request, clientAddress);
      if (isThenable(verdict) ? await verdict : verdict) {
        await this.processRequest(request, clientAddress);
      }
    } catch (error) {
      await this.#report(error, clientAddress, request);
    }
    try {
      const released = this.shutdownRequest(request);
      if (released) await released;
    } catch (error) {
      await this.#report(error, clientAddress, request);
    }
    this.#endTurn();
    workload.endTask();
  }

  async #guard(hook: () => void | Promise<void>): Promise<void> {
    try {
      await hook();
    } catch (error) {
      await this.#report(error);
    }
  }

  async #report(
    error: unknown,
    clientAddress?: Addr,
    request?: Request,
  ): Promise<void> {
    if (isRoutine(error, request)) return;
    await report(() => this.handleError(error, clientAddress));
  }
}
