import { allowConcurrency, type BaseServer } from "./base_server.ts";
import { UDPServer } from "./datagram_server.ts";
import { TCPServer } from "./stream_server.ts";

/**
 * Any server class, as {@linkcode ThreadingMixIn} and {@linkcode ForkingMixIn}
 * take it. TypeScript allows a mix-in no other parameter type than `any[]`.
 */
// deno-lint-ignore no-explicit-any
export type ServerClass = new (...args: any[]) => BaseServer;

/**
 * Makes a server class serve each request as a concurrent task, up to
 * `maxConnections` at once.
 *
 * @example
 * ```ts
 * import {
 *   ThreadingMixIn,
 *   UnixStreamServer,
 * } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * class Server extends ThreadingMixIn(UnixStreamServer) {}
 *
 * const path = `/tmp/${crypto.randomUUID()}.sock`;
 * await using server = new Server(
 *   { path },
 *   ({ wfile }) => wfile.write("hello"),
 * );
 * server.serveForever();
 *
 * const client = await Deno.connect({ transport: "unix", path });
 * assert.equal(await new Response(client.readable).text(), "hello");
 * ```
 */
export function ThreadingMixIn<Base extends ServerClass>(base: Base): Base {
  return class extends base {
    override maxConcurrentRequests = allowConcurrency(this, Infinity);
  };
}

/**
 * Serves many TCP connections at once, each as a concurrent task on the one
 * thread. It is the usual choice for a protocol of your own.
 *
 * As {@linkcode TCPServer} does, it takes an address, a handler class or
 * function, and {@linkcode SocketServerOptions}. The methods that run and stop
 * it, and its hooks, are on {@linkcode BaseServer}.
 *
 * @example
 * ```ts
 * import { ThreadingTCPServer } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * await using server = new ThreadingTCPServer(
 *   { port: 0 },
 *   ({ rfile, wfile }) => rfile.readable.pipeTo(wfile.writable),
 * );
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * await client.write(new TextEncoder().encode("echo"));
 * await client.closeWrite();
 * assert.equal(await new Response(client.readable).text(), "echo");
 * ```
 */
export class ThreadingTCPServer extends TCPServer {
  /**
   * How many connections are served at once. Default: as many as
   * `maxConnections` allows.
   */
  override maxConcurrentRequests: number = allowConcurrency(this, Infinity);
}

/**
 * Serves many UDP datagrams at once, each as a concurrent task, so a handler
 * that waits holds no one up. Needs `--unstable-net`.
 *
 * As {@linkcode UDPServer} does, it takes an address, a handler class or
 * function, and {@linkcode UDPServerOptions}.
 *
 * @example
 * ```ts
 * import { ThreadingUDPServer } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * await using server = new ThreadingUDPServer(
 *   { port: 0 },
 *   ({ request }) => request.reply(request.data),
 * );
 * server.serveForever();
 *
 * const client = Deno.listenDatagram({
 *   hostname: "127.0.0.1",
 *   port: 0,
 *   transport: "udp",
 * });
 * await client.send(new TextEncoder().encode("echo"), {
 *   ...server.serverAddress,
 *   transport: "udp",
 * });
 * const [reply] = await client.receive();
 * client.close();
 * assert.equal(new TextDecoder().decode(reply), "echo");
 * ```
 */
export class ThreadingUDPServer extends UDPServer {
  /**
   * How many datagrams are served at once. Default: as many as `maxConnections`
   * allows.
   */
  override maxConcurrentRequests: number = allowConcurrency(this, Infinity);
}
