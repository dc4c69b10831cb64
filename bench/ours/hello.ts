import {
  BaseHTTPRequestHandler,
  ThreadingHTTPServer,
} from "@batteries/net/http_server";

class Hello extends BaseHTTPRequestHandler {
  override protocolVersion = "HTTP/1.1";
  async do_GET(): Promise<void> {
    this.sendResponse(200);
    this.sendHeader("Content-Length", "6");
    this.endHeaders();
    await this.wfile.write("hello\n");
  }
  override logMessage(): void {}
}

const [port, pemFile] = Deno.args;
const pem = pemFile && Deno.readTextFileSync(pemFile);
const tls = pem ? { cert: pem, key: pem } : undefined;
await new ThreadingHTTPServer({ port: Number(port) }, Hello, { tls })
  .serveForever();
