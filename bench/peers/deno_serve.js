Deno.serve(
  { hostname: "127.0.0.1", port: +Deno.args[0] },
  () => new Response("hello\n"),
);
