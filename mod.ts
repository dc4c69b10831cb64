/**
 * The network servers that Deno lacks. Catch mail in a test, read it in a web
 * inbox, run an SMTP server, serve a protocol of your own, call or serve XML-RPC,
 * and track torrents. Each server is a class that you can extend, with
 * timeouts, limits, TLS and a graceful stop.
 *
 * ## Catch mail in a test
 *
 * ```ts
 * // deno run --allow-net main.ts
 * import { MailCatcher } from "@batteries/net/smtpd/catcher";
 * import assert from "node:assert/strict";
 * import nodemailer from "npm:nodemailer@10";
 *
 * await using catcher = new MailCatcher();
 * const { hostname: host, port } = catcher.serverAddress;
 *
 * // Your application sends this.
 * await nodemailer.createTransport({ host, port }).sendMail({
 *   from: "app@example.com",
 *   to: "ada@example.com",
 *   html: '<a href="https://example.com/reset?token=42">Reset</a>',
 * });
 *
 * const mail = await catcher.next({ to: "ada@example.com" });
 * assert.deepEqual(mail.links, ["https://example.com/reset?token=42"]);
 * ```
 *
 * The same lines work inside a `Deno.test`. To read such mail in a browser, run
 * `deno run --allow-net jsr:@batteries/net/cli inbox`.
 *
 * ## Serve a protocol of your own
 *
 * ```ts
 * // deno run --allow-net main.ts
 * import { ThreadingTCPServer } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * await using server = new ThreadingTCPServer({ port: 0 }, async (client) => {
 *   for await (const line of client.rfile.lines()) {
 *     await client.wfile.write(`${line.toUpperCase()}\n`);
 *   }
 * });
 * server.serveForever();
 *
 * const conn = await Deno.connect(server.serverAddress);
 * await conn.write(new TextEncoder().encode("hello\n"));
 * await conn.closeWrite();
 * assert.equal(await new Response(conn.readable).text(), "HELLO\n");
 * ```
 *
 * Put `cert` and `key` beside `port`, and it speaks TLS. To keep a server
 * running, give it a fixed port and await `serveForever()`.
 *
 * ## Serve and call XML-RPC
 *
 * ```ts
 * // deno run --allow-net main.ts
 * import { ServerProxy, SimpleXMLRPCServer } from "@batteries/net/xmlrpc";
 * import assert from "node:assert/strict";
 *
 * await using server = new SimpleXMLRPCServer({ port: 0 });
 * server.registerFunction((a: number, b: number) => a + b, "add");
 * server.serveForever();
 *
 * using proxy = new ServerProxy(`http://127.0.0.1:${server.serverPort}`);
 * assert.equal(await proxy.call("add", 2, 3), 5);
 * ```
 *
 * ## Modules
 *
 * Import a module by its path, as in `@batteries/net/smtpd`. All but the first
 * two are also exported from `@batteries/net` itself.
 *
 * | Module | What it is for |
 * | --- | --- |
 * | `smtpd/catcher` | Waiting in a test for the mail that your application sends. |
 * | `inbox` | A web page for that mail, with Mailpit's API. |
 * | `smtpd` | Receiving, storing and relaying mail. |
 * | `socketserver` | Your own protocol over TCP, UDP or Unix sockets, written with `await`. |
 * | `asyncore` | Your own protocol, written with callbacks. It can also be a client or a proxy. |
 * | `asynchat` | The same, with input split into lines or messages of a known length. |
 * | `xmlrpc` | A typed XML-RPC client, and a server. |
 * | `tracker` | BitTorrent over HTTP, UDP and WebSocket, with peers in memory, SQLite or Redis. |
 * | `http_server` | Static sites, CGI and PHP, WebSockets, and a method for each HTTP verb. |
 * | `pipes` | Shell pipelines that fail if any command in them fails. |
 *
 * The classes have the names of their twins in Python's standard library. You
 * need no Python to use them.
 *
 * @module
 */

export * from "./asynchat/mod.ts";
export * from "./asyncore/mod.ts";
export * from "./http_server/mod.ts";
export * from "./pipes/mod.ts";
export * from "./smtpd/mod.ts";
export * from "./socketserver/mod.ts";
export * from "./tracker/mod.ts";
export * from "./xmlrpc/mod.ts";
