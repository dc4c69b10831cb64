// An HTTP server and an SMTP server with short timeouts. GET /memory collects the
// garbage, and gives the bytes that are still in use.

import {
  BaseHTTPRequestHandler,
  SMTPServer,
  ThreadingHTTPServer,
} from "@batteries/net";

declare function gc(): void;

const large = new Uint8Array(8 << 20);

class Handler extends BaseHTTPRequestHandler {
  override protocolVersion = "HTTP/1.1";
  async do_GET(): Promise<void> {
    this.sendResponse(200);
    this.endHeaders();
    if (this.path !== "/memory") return await this.wfile.write(large);
    gc();
    gc();
    const { heapUsed, external } = Deno.memoryUsage();
    await this.wfile.write(`${heapUsed + external} ${mail.serverAddress.port}`);
  }
  override logMessage(): void {}
}

const options = {
  readTimeout: 200,
  writeTimeout: 200,
  headTimeout: 200,
  keepAliveTimeout: 200,
};
const mail = new SMTPServer({ port: 0 }, options);
mail.serveForever();
await new ThreadingHTTPServer({ port: Number(Deno.args[0]) }, Handler, options)
  .serveForever();
