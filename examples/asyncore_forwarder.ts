// Forwards each connection to another port, with half-closes and backpressure.
// Run: deno run --allow-net examples/asyncore_forwarder.ts [PORT] [TARGET_PORT]

import { DispatcherServer, DispatcherWithSend } from "@batteries/net/asyncore";

const [port = 7008, targetPort = 7007] = Deno.args.map(Number);

class Side extends DispatcherWithSend {
  other!: Side;

  override async handleRead(): Promise<void> {
    this.other.send(this.recv());
    await this.other.drain();
  }

  override handleEof(): boolean {
    this.other.closeWrite();
    return true;
  }

  override handleClose(): void {
    this.other.close();
  }
}

class Forwarder extends DispatcherServer {
  override handleAccepted(socket: Deno.Conn): void {
    const [near, far] = [new Side(socket), new Side()];
    near.other = far;
    far.other = near;
    far.createSocket();
    far.connect({ port: targetPort });
    this.adopt(near);
    this.adopt(far);
  }
}

const server = new Forwarder({ port });
console.log(
  `Forwarding 127.0.0.1:${server.serverAddress.port} to port ${targetPort}`,
);
await server.serveForever();
