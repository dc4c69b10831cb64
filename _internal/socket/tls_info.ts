import { Connection } from "./connection.ts";
import type { TlsInfo } from "./tls_stream.ts";

/**
 * What a connection's TLS handshake has settled, or `undefined` without TLS. Give
 * it a handler's `request` or a channel's `socket`.
 *
 * @example
 * ```ts
 * import { ThreadingTCPServer, tlsInfo } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * await using server = new ThreadingTCPServer({ port: 0 }, ({ request, wfile }) =>
 *   wfile.write(tlsInfo(request)?.clientCertificate?.commonName ?? "a stranger"));
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * assert.equal(await new Response(client.readable).text(), "a stranger");
 * ```
 */
export function tlsInfo(socket: Deno.Conn | undefined): TlsInfo | undefined {
  return socket instanceof Connection ? socket.tls : undefined;
}
