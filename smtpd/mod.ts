/**
 * Receive mail over SMTP or LMTP. Extend `SMTPServer` to handle it yourself, or use
 * a server that prints it, stores it in a Maildir, or relays it to a provider. To
 * catch mail in a test, see `@batteries/net/smtpd/catcher`.
 *
 * This program needs `--allow-net`:
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { type Envelope, SMTPServer } from "@batteries/net/smtpd";
 *
 * class Server extends SMTPServer {
 *   override processMessage({ mailFrom, data }: Envelope) {
 *     console.log(`${data.length} bytes from ${mailFrom}`);
 *   }
 * }
 * await using server = new Server({ port: 0 });
 * server.serveForever();
 *
 * // Play the sender. A real server would await `serveForever()` instead.
 * const client = await Deno.connect(server.serverAddress);
 * await client.write(new TextEncoder().encode(
 *   "HELO me\r\nMAIL FROM:<ada@a.test>\r\nRCPT TO:<bob@b.test>\r\n" +
 *   "DATA\r\nSubject: Hi\r\n.\r\nQUIT\r\n",
 * ));
 * const replies = await new Response(client.readable).text();
 * assert.match(replies, /250 2.0.0 OK/);
 * ```
 *
 * @module
 */

export * from "./channel.ts";
export * from "./debugging_server.ts";
export * from "./envelope.ts";
export * from "./maildir_server.ts";
export * from "./mailman_proxy.ts";
export * from "./options.ts";
export * from "./pure_proxy.ts";
export * from "./server.ts";
