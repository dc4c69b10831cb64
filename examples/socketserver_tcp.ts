// Sends each line back in capitals, to any number of clients at once.
// Run: deno run --allow-net examples/socketserver_tcp.ts [PORT]

import {
  StreamRequestHandler,
  ThreadingTCPServer,
} from "@batteries/net/socketserver";

class Shout extends StreamRequestHandler {
  override async handle(): Promise<void> {
    for (let line; (line = await this.rfile.readLine());) {
      await this.wfile.write(new TextDecoder().decode(line).toUpperCase());
    }
  }
}

const port = Number(Deno.args[0] ?? 9999);
const server = new ThreadingTCPServer({ port }, Shout);
console.log(`Try: nc 127.0.0.1 ${server.serverAddress.port}`);
await server.serveForever();
