// Fetches a page over plain HTTP, and prints the answer as it comes.
// Run: deno run --allow-net examples/asyncore_http_client.ts [URL]

import { Dispatcher, loop } from "@batteries/net/asyncore";

class Fetcher extends Dispatcher {
  #unsent: Uint8Array;

  constructor({ host, hostname, port, pathname }: URL) {
    super();
    this.#unsent = new TextEncoder()
      .encode(`GET ${pathname} HTTP/1.0\r\nHost: ${host}\r\n\r\n`);
    this.createSocket();
    this.connect({ hostname, port: Number(port || 80) });
  }

  override writable(): boolean {
    return this.#unsent.length > 0;
  }

  override handleWrite(): void {
    this.#unsent = this.#unsent.subarray(this.send(this.#unsent));
  }

  override async handleRead(): Promise<void> {
    for (let rest = this.recv(); rest.length > 0;) {
      rest = rest.subarray(await Deno.stdout.write(rest));
    }
  }
}

new Fetcher(new URL(Deno.args[0] ?? "http://127.0.0.1:8000/"));
await loop();
