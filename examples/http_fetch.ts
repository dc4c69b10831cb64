// Mounts a fetch function. GET describes the request, and POST echoes its body.
// Run: deno run --allow-net examples/http_fetch.ts [PORT]

import { fetchHandler, ThreadingHTTPServer } from "@batteries/net/http_server";

const App = fetchHandler((request, { remoteAddr }) =>
  request.method === "POST"
    ? new Response(request.body)
    : Response.json({ url: request.url, client: remoteAddr.hostname })
);

const port = Number(Deno.args[0] ?? 8000);
const server = new ThreadingHTTPServer({ port }, App);
console.log(`http://127.0.0.1:${server.serverPort}/`);
await server.serveForever();
