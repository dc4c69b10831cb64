import { serveDir } from "@std/http/file-server";

const [port, fsRoot] = Deno.args;
Deno.serve(
  { hostname: "127.0.0.1", port: +port },
  (request) => serveDir(request, { fsRoot, quiet: true }),
);
