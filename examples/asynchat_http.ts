// Reads an HTTP request by changing terminators: a blank line ends the head, and
// a count ends the body. For a real server, see http_server.
// Run: deno run --allow-net examples/asynchat_http.ts [PORT]

import { AsyncChat } from "@batteries/net/asynchat";
import { DispatcherServer } from "@batteries/net/asyncore";

class Exchange extends AsyncChat {
  #head = "";
  #bodySize: number | undefined;

  constructor(socket: Deno.Conn) {
    super(socket);
    this.setTerminator("\r\n\r\n");
  }

  override collectIncomingData(data: Uint8Array): void {
    if (this.#bodySize !== undefined) this.#bodySize += data.length;
    else this.#head += new TextDecoder().decode(data);
    if (this.#head.length > 65536) this.close();
  }

  override foundTerminator(): void {
    const length = Number(
      /^content-length: *(\d{1,9})\b/im.exec(this.#head)?.[1],
    );
    if (this.#bodySize === undefined && length > 0) {
      this.#bodySize = 0;
      return this.setTerminator(length);
    }
    this.push("HTTP/1.0 200 OK\r\nContent-Type: text/plain\r\n\r\n");
    this.push(`Your body had ${this.#bodySize ?? 0} bytes.\n`);
    this.closeWhenDone();
  }
}

class Server extends DispatcherServer {
  override handleAccepted(socket: Deno.Conn): void {
    this.adopt(new Exchange(socket));
  }
}

const server = new Server({ port: Number(Deno.args[0] ?? 8000) });
console.log(`http://127.0.0.1:${server.serverAddress.port}/`);
await server.serveForever();
