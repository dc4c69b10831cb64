// Answers GET with a greeting, and POST with the body that it was sent.
// Run: deno run --allow-net examples/http_hello.ts [PORT]

import {
  BaseHTTPRequestHandler,
  ThreadingHTTPServer,
} from "@batteries/net/http_server";

class Hello extends BaseHTTPRequestHandler {
  override protocolVersion = "HTTP/1.1";

  async do_GET(): Promise<void> {
    await this.reply(`Hello from ${this.path}\n`);
  }

  async do_POST(): Promise<void> {
    await this.reply(await this.rfile.readAll());
  }

  async reply(body: string | Uint8Array): Promise<void> {
    this.sendResponse(200);
    this.sendHeader("Content-Type", "text/plain; charset=utf-8");
    this.endHeaders();
    await this.wfile.write(body);
  }
}

const port = Number(Deno.args[0] ?? 8000);
const server = new ThreadingHTTPServer({ port }, Hello);
console.log(`http://127.0.0.1:${server.serverPort}/`);
await server.serveForever();
