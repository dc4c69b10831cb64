import { Dispatcher, DispatcherWithSend, loop } from "@batteries/net/asyncore";

class Echo extends DispatcherWithSend {
  override handleRead(): void {
    this.send(this.recv());
  }
}

const listener = new Dispatcher();
listener.handleAccepted = (socket) => void new Echo(socket);
listener.createSocket();
listener.bind({ port: Number(Deno.args[0]) });
listener.listen();
await loop();
