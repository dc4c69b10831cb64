// Serves the current folder, with listings, ranges and cache validators.
// Run: deno run --allow-net --allow-read=. examples/http_files.ts [PORT]

import {
  SimpleHTTPRequestHandler,
  ThreadingHTTPServer,
} from "@batteries/net/http_server";

class Files extends SimpleHTTPRequestHandler {
  override directory = ".";
  override extensionsMap = { ".ts": "text/plain; charset=utf-8" };
  override extraHeaders = { "Cache-Control": "no-cache" };
}

const port = Number(Deno.args[0] ?? 8000);
const server = new ThreadingHTTPServer({ port }, Files);
console.log(`http://127.0.0.1:${server.serverPort}/`);
await server.serveForever();
