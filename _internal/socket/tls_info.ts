import { Connection } from "./connection.ts";
import type { TlsInfo } from "./tls_stream.ts";

/**
 * Tells a connection's TLS version, ALPN protocol, server name and client
 * certificate, or gives `undefined` without TLS. Give it a handler's `request`
 * or a channel's `socket`.
 *
 * @example
 * ```ts
 * import { TCPServer, tlsInfo } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 * import { generate } from "npm:selfsigned@5";
 *
 * const { cert, private: key } = await generate(
 *   [{ name: "commonName", value: "localhost" }],
 *   { keyType: "ec", algorithm: "sha256" },
 * );
 * await using server = new TCPServer(
 *   { port: 0 },
 *   ({ request, wfile }) => wfile.write(`${tlsInfo(request)?.version}`),
 *   { tls: { cert, key } },
 * );
 * server.serveForever();
 *
 * const client = await Deno.connectTls({
 *   ...server.serverAddress,
 *   caCerts: [cert],
 * });
 * assert.equal(await new Response(client.readable).text(), "TLSv1.3");
 * ```
 */
export function tlsInfo(socket: Deno.Conn | undefined): TlsInfo | undefined {
  return socket instanceof Connection ? socket.tls : undefined;
}
