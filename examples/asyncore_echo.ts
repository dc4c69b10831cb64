// Sends back whatever it gets.
// Run: deno run --allow-net examples/asyncore_echo.ts [PORT]

import { DispatcherServer, DispatcherWithSend } from "@batteries/net/asyncore";

class Echo extends DispatcherWithSend {
  override handleRead(): void {
    this.send(this.recv(8192));
  }
}

class EchoServer extends DispatcherServer {
  override handleAccepted(socket: Deno.Conn): void {
    this.adopt(new Echo(socket));
  }
}

const server = new EchoServer({ port: Number(Deno.args[0] ?? 7007) });
console.log(`Try: nc 127.0.0.1 ${server.serverAddress.port}`);
await server.serveForever();
