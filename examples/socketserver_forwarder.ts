// Forwards each connection to another port, with half-closes and backpressure.
// Run: deno run --allow-net examples/socketserver_forwarder.ts [PORT] [TARGET_PORT]

import {
  BaseRequestHandler,
  ThreadingTCPServer,
} from "@batteries/net/socketserver";

const [port = 7008, targetPort = 7007] = Deno.args.map(Number);

// Deno's own `readable` would close both directions at the end of one.
async function copy(from: Deno.Conn, to: Deno.Conn): Promise<void> {
  const buffer = new Uint8Array(65536);
  for (let size; (size = await from.read(buffer)) !== null;) {
    for (let at = 0; at < size;) {
      at += await to.write(buffer.subarray(at, size));
    }
  }
  await to.closeWrite();
}

class Forwarder extends BaseRequestHandler {
  override async handle(): Promise<void> {
    this.request.setKeepAlive(true);
    using far = await Deno.connect({ hostname: "127.0.0.1", port: targetPort });
    await Promise.all([copy(this.request, far), copy(far, this.request)]);
  }
}

const server = new ThreadingTCPServer({ port }, Forwarder);
console.log(
  `Forwarding 127.0.0.1:${server.serverAddress.port} to port ${targetPort}`,
);
await server.serveForever();
