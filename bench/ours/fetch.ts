import { fetchHandler, ThreadingHTTPServer } from "@batteries/net/http_server";

class Hello extends fetchHandler(() => new Response("hello\n")) {
  override logMessage(): void {}
}

await new ThreadingHTTPServer({ port: Number(Deno.args[0]) }, Hello)
  .serveForever();
