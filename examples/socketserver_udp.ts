// Sends each datagram back in capitals.
// Run: deno run --allow-net --unstable-net examples/socketserver_udp.ts [PORT]

import { DatagramRequestHandler, UDPServer } from "@batteries/net/socketserver";

class Shout extends DatagramRequestHandler {
  override async handle(): Promise<void> {
    const text = new TextDecoder().decode(this.request.data);
    await this.wfile.write(text.toUpperCase());
  }
}

const server = new UDPServer({ port: Number(Deno.args[0] ?? 9999) }, Shout);
console.log(`Try: nc -u 127.0.0.1 ${server.serverAddress.port}`);
await server.serveForever();
