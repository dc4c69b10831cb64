// Serves each connection in a process of its own, which tells its id.
// Run: deno run --allow-net --allow-run --allow-read --allow-write examples/socketserver_forking.ts [PORT]

import {
  ForkingTCPServer,
  StreamRequestHandler,
} from "@batteries/net/socketserver";

export default class WhoAmI extends StreamRequestHandler {
  override async handle(): Promise<void> {
    await this.wfile.write(`Served by process ${Deno.pid}\n`);
  }
}

// A child imports this module too, but is not its main one.
if (import.meta.main) {
  const port = Number(Deno.args[0] ?? 9999);
  const server = new ForkingTCPServer({ port }, new URL(import.meta.url));
  Deno.addSignalListener("SIGINT", () => server.shutdown());
  console.log(`Try: nc 127.0.0.1 ${server.serverAddress.port}`);
  await server.serveForever();
}
