// Mounts route and serveDir of @std/http, configured by parseArgs of @std/cli.
// Run: deno run --allow-net --allow-read=. examples/std/site.ts [--port=PORT]

import { fetchHandler, ThreadingHTTPServer } from "@batteries/net/http_server";
import { parseArgs } from "@std/cli/parse-args";
import { serveDir } from "@std/http/file-server";
import { route } from "@std/http/unstable-route";

const flags = parseArgs(Deno.args, {
  string: ["port"],
  default: { port: "8000" },
});

const app = route([{
  pattern: new URLPattern({ pathname: "/hello/:name" }),
  handler: (_request, match) =>
    new Response(`Hello, ${match?.pathname.groups.name}\n`),
}], (request) => serveDir(request, { quiet: true }));

const server = new ThreadingHTTPServer(
  { port: Number(flags.port) },
  fetchHandler(app),
);
console.log(`http://127.0.0.1:${server.serverPort}/`);
await server.serveForever();
