// Sends a client's lines back sorted and numbered, by way of a shell pipeline and
// TextLineStream of @std/streams.
// Run: deno run --allow-net --allow-run examples/std/lines.ts [PORT]

import { Template } from "@batteries/net/pipes";
import {
  StreamRequestHandler,
  ThreadingTCPServer,
} from "@batteries/net/socketserver";
import { TextLineStream } from "@std/streams/text-line-stream";

const sort = new Template();
sort.append("sort", "--");

class Sorter extends StreamRequestHandler {
  override async handle(): Promise<void> {
    const lines = this.rfile.readable
      .pipeThrough(sort)
      .pipeThrough(new TextDecoderStream())
      .pipeThrough(new TextLineStream());
    let number = 0;
    for await (const line of lines) {
      await this.wfile.write(`${++number} ${line}\n`);
    }
  }
}

const server = new ThreadingTCPServer(
  { port: Number(Deno.args[0] ?? 9999) },
  Sorter,
);
console.log(`Try: nc -N 127.0.0.1 ${server.serverAddress.port}`);
await server.serveForever();
