// A time server and its client (RFC 868) in one loop, which ends when both have.
// Run: deno run --allow-net examples/asyncore_time.ts

import { Dispatcher, DispatcherWithSend, loop } from "@batteries/net/asyncore";

/** The protocol counts seconds from the start of 1900. */
const EPOCH = Date.UTC(1900, 0, 1);

class TimeServer extends Dispatcher {
  override handleAccepted(socket: Deno.Conn): void {
    const time = new DataView(new ArrayBuffer(4));
    time.setUint32(0, (Date.now() - EPOCH) / 1000);
    const channel = new DispatcherWithSend(socket);
    channel.send(new Uint8Array(time.buffer));
    channel.close();
    this.close();
  }
}

class TimeClient extends Dispatcher {
  #seconds = 0;

  override handleRead(): void {
    for (const byte of this.recv(4)) this.#seconds = this.#seconds * 256 + byte;
  }

  override handleClose(): void {
    console.log(new Date(EPOCH + this.#seconds * 1000).toISOString());
  }
}

const server = new TimeServer();
server.createSocket();
server.bind({ port: 0 });
server.listen();
const client = new TimeClient();
client.createSocket();
client.connect(server.addr!);
await loop();
