import { allowConcurrency, type BaseServer } from "./base_server.ts";
import { UDPServer } from "./datagram_server.ts";
import { TCPServer } from "./stream_server.ts";

/** Any server class. TypeScript allows a mix-in no other parameter type. */
// deno-lint-ignore no-explicit-any
export type ServerClass = new (...args: any[]) => BaseServer;

/**
 * Makes a server class serve each request as a concurrent task, up to
 * `maxConnections` at once.
 *
 * @example
 * ```ts
 * import { ThreadingMixIn, UnixStreamServer } from "@batteries/net/socketserver";
 *
 * class ThreadingUnixServer extends ThreadingMixIn(UnixStreamServer) {}
 * ```
 */
export function ThreadingMixIn<Base extends ServerClass>(base: Base): Base {
  return class extends base {
    override maxConcurrentRequests = allowConcurrency(this, Infinity);
  };
}

/**
 * Serves each TCP connection as a concurrent task.
 *
 * @example
 * ```ts
 * import {
 *   StreamRequestHandler,
 *   ThreadingTCPServer,
 * } from "@batteries/net/socketserver";
 *
 * class Echo extends StreamRequestHandler {
 *   override handle() {
 *     return this.rfile.readable.pipeTo(this.wfile.writable);
 *   }
 * }
 * await new ThreadingTCPServer({ port: 7007 }, Echo).serveForever();
 * ```
 */
export class ThreadingTCPServer extends TCPServer {
  /** As many as `maxConnections` allows. */
  override maxConcurrentRequests: number = allowConcurrency(this, Infinity);
}

/** Serves each UDP datagram as a concurrent task. Needs `--unstable-net`. */
export class ThreadingUDPServer extends UDPServer {
  /** As many as `maxConnections` allows. */
  override maxConcurrentRequests: number = allowConcurrency(this, Infinity);
}
