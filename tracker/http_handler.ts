import { duration, OptionTable } from "../_internal/base/options.ts";
import {
  type HTTPAnswer,
  HTTPConnection,
  type RequestHeaders,
} from "./http_connection.ts";
import type { RawConnection, RawHandler } from "./raw_server.ts";

/** Gives the answer to a GET, or nothing and calls `connection.answer` later. */
export type GetFunction = (
  connection: HTTPConnection,
  path: string,
  headers: RequestHeaders,
) => HTTPAnswer | undefined | Promise<HTTPAnswer | undefined>;

/** Options of an `HTTPHandler`. */
export interface HTTPHandlerOptions {
  /** Milliseconds that a connection may last; 0 for ever. Default: 30,000. */
  requestTimeout?: number;
}

export const HANDLER_OPTIONS = new OptionTable("HTTPHandler's options", {
  requestTimeout: duration(30_000),
});

function httpOf({ handlerState }: RawConnection): HTTPConnection | undefined {
  return handlerState as HTTPConnection | undefined;
}

/**
 * The little HTTP that a tracker needs, as a `RawHandler`. It takes one GET or HEAD
 * on each connection, and half-closes the connection once the answer is sent.
 *
 * @example
 * ```ts
 * import { HTTPHandler, RawServer } from "@batteries/net/tracker";
 * import assert from "node:assert/strict";
 *
 * const handler = new HTTPHandler((_, path) => ({ status: 200, body: path }));
 * await using server = new RawServer({ port: 0 }, handler);
 * server.serveForever();
 *
 * const reply = await fetch(`http://127.0.0.1:${server.serverAddress.port}/hi`);
 * assert.equal(await reply.text(), "/hi");
 * ```
 */
export class HTTPHandler implements RawHandler {
  /** Gives the answers. */
  readonly get: GetFunction;
  /** Milliseconds that a connection may last. */
  readonly requestTimeout: number;

  /** Takes its answers from a `Tracker`, or from a function. */
  constructor(
    source: GetFunction | { get: GetFunction },
    options: HTTPHandlerOptions = {},
  ) {
    this.get = typeof source === "function"
      ? source
      : (connection, path, headers) => source.get(connection, path, headers);
    this.requestTimeout = HANDLER_OPTIONS.take(options).requestTimeout;
  }

  /** Makes an `HTTPConnection`. */
  externalConnectionMade(connection: RawConnection): void | Promise<void> {
    connection.handlerState = new HTTPConnection(this, connection);
  }

  /** Passes the input to the peer's `HTTPConnection`. */
  dataCameIn(
    connection: RawConnection,
    data: Uint8Array,
  ): void | Promise<void> {
    return httpOf(connection)?.dataCameIn(data);
  }

  /** Closes the sending side once the answer has left. */
  connectionFlushed(connection: RawConnection): void | Promise<void> {
    if (httpOf(connection)?.isAnswered) connection.closeWrite();
  }

  /** Forgets the peer. */
  connectionLost(connection: RawConnection): void | Promise<void> {
    httpOf(connection)?.dispose();
  }
}
