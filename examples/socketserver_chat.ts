// A chat room. Each line goes to everyone, and a client that stalls is dropped.
// Run: deno run --allow-net examples/socketserver_chat.ts [PORT]

import {
  StreamRequestHandler,
  ThreadingTCPServer,
} from "@batteries/net/socketserver";

const members = new Set<Member>();

/** The writes are not awaited, so one slow member holds no one else up. */
function broadcast(text: string): void {
  for (const member of members) member.wfile.write(`${text}\n`);
}

class Member extends StreamRequestHandler {
  override async handle(): Promise<void> {
    const name = `guest${this.clientAddress.port}`;
    members.add(this);
    try {
      broadcast(`${name} has joined`);
      for await (const line of this.rfile.lines()) {
        broadcast(`${name}: ${line}`);
      }
    } finally {
      members.delete(this);
      broadcast(`${name} has left`);
    }
  }
}

const server = new ThreadingTCPServer(
  { port: Number(Deno.args[0] ?? 9999) },
  Member,
  {
    // A member may listen for ever, but is dropped once 1 MiB waits for it.
    readTimeout: 0,
    maxOutputSize: 1024 * 1024,
    maxLineLength: 4096,
  },
);
console.log(`Try: nc 127.0.0.1 ${server.serverAddress.port}`);
await server.serveForever();
