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

/** What a TCP connection has beyond any other. */
export type TcpControls = Pick<Deno.TcpConn, "setKeepAlive" | "setNoDelay">;

// A member of the type `this["~name"]` reads as that accessor's getter gives, and
// yet a subclass may declare it as anything that the setter takes.

/** A handler's `request`: a `Deno.Conn`, on TCP with `TcpControls`, or a `Datagram`. */
export type HandlerRequest<Handler extends { "~request": unknown }> =
  Handler["~request"];

/** A handler's `rfile`: a `LineReader`, though a subclass may give a plain `Reader`. */
export type HandlerInput<Handler extends { "~rfile": Reader }> =
  Handler["~rfile"];

/** The type of a handler's `request`. */
export interface BaseRequestHandler<Server extends BaseServer = TCPServer> {
  /** The connection, or the datagram. */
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
 * Serves one request. Override `handle`.
 *
 * @typeParam Server The server's class. It types `server`, `request` and
 * `clientAddress`.
 */
export class BaseRequestHandler<Server extends BaseServer = TCPServer> {
  /** Where the request came from. */
  clientAddress: Server["serverAddress"];
  /** In a forked child it has only `serverAddress` and `shutdown`. */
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

  /** Prepares for `handle`. */
  setup(): void | Promise<void> {}

  /** Does the work. */
  handle(): void | Promise<void> {}

  /** Cleans up. It runs even if `handle` threw, but not if `setup` did. */
  finish(): void | Promise<void> {}
}

/**
 * Serves one connection through `rfile` and `wfile`.
 *
 * @example
 * ```ts
 * import { StreamRequestHandler } from "@batteries/net/socketserver";
 *
 * class Echo extends StreamRequestHandler {
 *   override async handle() {
 *     for (let line; line = await this.rfile.readLine();) {
 *       await this.wfile.write(line);
 *     }
 *   }
 * }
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

  /** What the client sends. */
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
   */
  startTls(options: TlsOptions): Promise<void> {
    return Connection.of(this.request).startTls(options);
  }
}

/**
 * Serves one datagram through `rfile` and `wfile`. What is written leaves as
 * one datagram in `finish`, so an override of that must call `super.finish()`.
 */
export class DatagramRequestHandler<Server extends DatagramServer = UDPServer>
  extends BaseRequestHandler<Server> {
  #reader: Reader | undefined;
  #writer: Writer | undefined;
  readonly #written: Uint8Array[] = [];

  /** The datagram's bytes. */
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
