// Sends back whatever it gets.
// Run: deno run --allow-net examples/asyncore_echo.ts [PORT]

import { Dispatcher, DispatcherWithSend, loop } from "@batteries/net/asyncore";

class Echo extends DispatcherWithSend {
  override handleRead(): void {
    this.send(this.recv(8192));
  }
}

class Listener extends Dispatcher {
  constructor(port: number) {
    super();
    this.createSocket();
    this.bind({ port });
    this.listen(128);
  }

  override handleAccepted(socket: Deno.Conn): void {
    new Echo(socket);
  }
}

const { addr } = new Listener(Number(Deno.args[0] ?? 7007));
if (addr && "port" in addr) console.log(`Try: nc 127.0.0.1 ${addr.port}`);
await loop();
