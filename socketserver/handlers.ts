import { concat, copyOf, toBytes } from "../_internal/base/bytes.ts";
import { Connection } from "../_internal/socket/connection.ts";
import type { TlsOptions } from "../_internal/socket/options.ts";
import {
  BufferedReader,
  type LineReader,
  type Reader,
} from "../_internal/socket/reader.ts";
import { DONE } from "../_internal/base/turn.ts";
import { writableOf, type Writer } from "../_internal/socket/write_queue.ts";
import type { BaseServer } from "./base_server.ts";
import type { DatagramServer, UDPServer } from "./datagram_server.ts";
import type { StreamServer, TCPServer } from "./stream_server.ts";

/** The request of a server of this class: a connection, or a datagram. */
export type RequestOf<Server extends BaseServer> = Awaited<
  ReturnType<Server["getRequest"]>
>[0];

/** `setKeepAlive` and `setNoDelay`, which a TCP handler's `request` has. */
export type TcpControls = Pick<Deno.TcpConn, "setKeepAlive" | "setNoDelay">;

// A member of the type `this["~name"]` reads as that accessor's getter gives, and
// yet a subclass may declare it as anything that the setter takes.

/**
 * A handler's `request`: a `Deno.Conn`, on TCP with `TcpControls`, or a
 * `Datagram`.
 *
 * @ignore
 */
export type HandlerRequest<Handler extends { "~request": unknown }> =
  Handler["~request"];

/**
 * A handler's `rfile`: a `LineReader`, though a subclass may give a plain
 * `Reader`.
 *
 * @ignore
 */
export type HandlerInput<Handler extends { "~rfile": Reader }> =
  Handler["~rfile"];

/** The base class of all handlers. The server makes one for each request. */
export interface BaseRequestHandler<Server extends BaseServer = TCPServer> {
  /**
   * The connection, as a `Deno.Conn` that on TCP has {@linkcode TcpControls}
   * too, or the {@linkcode Datagram}.
   */
  get request(): HandlerRequest<this>;
  /** @ignore A `setup` may wrap the connection in any other `Deno.Conn`. */
  set request(request: RequestOf<Server>);
  /** @ignore */
  get "~request"():
    & RequestOf<Server>
    & (Server extends TCPServer ? TcpControls : unknown);
  /** @ignore */
  set "~request"(request: RequestOf<Server>);
  /** @ignore */
  get "~rfile"(): LineReader;
  /** @ignore */
  set "~rfile"(reader: Reader);
}

/**
 * Serves one request, with nothing between you and the connection or datagram
 * in `request`. Override `handle`. For lines and buffered output, extend
 * {@linkcode StreamRequestHandler} instead.
 *
 * @example
 * ```ts
 * import { BaseRequestHandler, TCPServer } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * class Hello extends BaseRequestHandler {
 *   override async handle() {
 *     await this.request.write(new TextEncoder().encode("hello"));
 *   }
 * }
 * await using server = new TCPServer({ port: 0 }, Hello);
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * assert.equal(await new Response(client.readable).text(), "hello");
 * ```
 *
 * @typeParam Server The server's class. It types `server`, `request` and
 * `clientAddress`.
 */
export class BaseRequestHandler<Server extends BaseServer = TCPServer> {
  /** Where the request came from. */
  clientAddress: Server["serverAddress"];
  /**
   * The server that took the request. In a forking server's child it has only
   * `serverAddress` and `shutdown`.
   */
  server: Server;

  /** Called by the server, which then calls `setup`, `handle` and `finish`. */
  constructor(
    request: RequestOf<Server>,
    clientAddress: Server["serverAddress"],
    server: Server,
  ) {
    this.request = request;
    this.clientAddress = clientAddress;
    this.server = server;
  }

  /**
   * Override it to prepare for `handle`, or to greet the client.
   *
   * @example
   * ```ts
   * import {
   *   StreamRequestHandler,
   *   TCPServer,
   * } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * class Greeter extends StreamRequestHandler {
   *   override setup() {
   *     return this.wfile.write("220 Ready\r\n");
   *   }
   * }
   * await using server = new TCPServer({ port: 0 }, Greeter);
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "220 Ready\r\n");
   * ```
   */
  setup(): void | Promise<void> {}

  /**
   * Override it to serve the request. What it throws ends only this request,
   * and reaches the server's `handleError`.
   *
   * @example
   * ```ts
   * import {
   *   StreamRequestHandler,
   *   TCPServer,
   * } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * class WhoAmI extends StreamRequestHandler {
   *   override handle() {
   *     return this.wfile.write(this.clientAddress.hostname);
   *   }
   * }
   * await using server = new TCPServer({ port: 0 }, WhoAmI);
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "127.0.0.1");
   * ```
   */
  handle(): void | Promise<void> {}

  /**
   * Override it to clean up. It runs even if `handle` threw, but not if `setup`
   * did.
   *
   * @example
   * ```ts
   * import {
   *   StreamRequestHandler,
   *   TCPServer,
   * } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   *
   * class Polite extends StreamRequestHandler {
   *   override finish() {
   *     return this.wfile.write("221 Bye\r\n");
   *   }
   * }
   * await using server = new TCPServer({ port: 0 }, Polite);
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * assert.equal(await new Response(client.readable).text(), "221 Bye\r\n");
   * ```
   */
  finish(): void | Promise<void> {}
}

/**
 * Serves one connection: override `handle`, read from `rfile` and write to
 * `wfile`. The connection closes when the handler has finished and its output
 * has been sent.
 *
 * @example
 * ```ts
 * import {
 *   StreamRequestHandler,
 *   ThreadingTCPServer,
 * } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * class Shout extends StreamRequestHandler {
 *   override async handle() {
 *     for await (const line of this.rfile.lines()) {
 *       await this.wfile.write(`${line.toUpperCase()}\n`);
 *     }
 *   }
 * }
 * await using server = new ThreadingTCPServer({ port: 0 }, Shout);
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * await client.write(new TextEncoder().encode("hello\n"));
 * await client.closeWrite();
 * assert.equal(await new Response(client.readable).text(), "HELLO\n");
 * ```
 */
export class StreamRequestHandler<Server extends StreamServer = TCPServer>
  extends BaseRequestHandler<Server> {
  /** Called by the server. */
  constructor(
    request: Deno.Conn,
    clientAddress: Server["serverAddress"],
    server: Server,
  ) {
    super(Connection.of(request), clientAddress, server);
  }

  /** What the client sends, as a {@linkcode LineReader}. */
  get rfile(): HandlerInput<this> {
    return Connection.of(this.request).reader;
  }

  /** What the client gets. */
  get wfile(): Writer {
    return Connection.of(this.request).writer;
  }

  /** Whether the connection is under TLS. */
  get secure(): boolean {
    return Connection.of(this.request).secure;
  }

  /**
   * Goes on in TLS, as STARTTLS does. What was written leaves in plain text,
   * and buffered input is dropped. `rfile` and `wfile` are new objects after.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   * import { generate } from "npm:selfsigned@5";
   *
   * const { cert, private: key } = await generate(
   *   [{ name: "commonName", value: "localhost" }],
   *   { keyType: "ec", algorithm: "sha256" },
   * );
   * await using server = new TCPServer({ port: 0 }, async (handler) => {
   *   await handler.wfile.write("+");
   *   await handler.startTls({ cert, key });
   *   await handler.wfile.write(`secure: ${handler.secure}`);
   * });
   * server.serveForever();
   *
   * const plain = await Deno.connect(server.serverAddress);
   * await plain.read(new Uint8Array(1));
   * const client = await Deno.startTls(plain, { caCerts: [cert] });
   * assert.equal(await new Response(client.readable).text(), "secure: true");
   * ```
   */
  startTls(options: TlsOptions): Promise<void> {
    return Connection.of(this.request).startTls(options);
  }
}

/**
 * Serves one datagram through `rfile` and `wfile`. What is written leaves as
 * one datagram in `finish`, so an override of that must call `super.finish()`.
 *
 * @example
 * ```ts
 * import {
 *   DatagramRequestHandler,
 *   UDPServer,
 * } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * class Shout extends DatagramRequestHandler {
 *   override async handle() {
 *     for await (const line of this.rfile.lines()) {
 *       await this.wfile.write(line.toUpperCase());
 *     }
 *   }
 * }
 * await using server = new UDPServer({ port: 0 }, Shout);
 * server.serveForever();
 *
 * const client = Deno.listenDatagram({
 *   hostname: "127.0.0.1",
 *   port: 0,
 *   transport: "udp",
 * });
 * await client.send(new TextEncoder().encode("hello"), {
 *   ...server.serverAddress,
 *   transport: "udp",
 * });
 * const [reply] = await client.receive();
 * client.close();
 * assert.equal(new TextDecoder().decode(reply), "HELLO");
 * ```
 */
export class DatagramRequestHandler<Server extends DatagramServer = UDPServer>
  extends BaseRequestHandler<Server> {
  #reader: Reader | undefined;
  #writer: Writer | undefined;
  readonly #written: Uint8Array[] = [];

  /** The datagram's bytes, as a {@linkcode LineReader}. */
  get rfile(): HandlerInput<this> {
    return this.#reader ??= BufferedReader.of(this.request.data);
  }

  /** Gathers the reply. */
  get wfile(): Writer {
    let writable: Writer["writable"] | undefined;
    return this.#writer ??= {
      write: (data) => {
        this.#written.push(copyOf(toBytes(data)));
        return DONE;
      },
      flush: () => DONE,
      get writable() {
        return writable ??= writableOf(this);
      },
    };
  }

  /** Sends what was written, if anything was. */
  override finish(): void | Promise<void> {
    const parts = this.#written.splice(0);
    const reply = parts.length === 1 ? parts[0] : concat(parts);
    if (reply.length > 0) return this.request.reply(reply);
  }
}
