// A development server with an inbox of its own under /mail.
// Run: deno run --allow-net examples/inbox_mounted.ts [PORT]

import { Inbox } from "@batteries/net/inbox";

const inbox = new Inbox({ port: 0 }, { webAddress: null });

Deno.serve({
  hostname: "127.0.0.1",
  port: Number(Deno.args[0] ?? 8000),
  onListen: ({ port }) => console.log(`http://127.0.0.1:${port}/mail`),
}, (request) => {
  const { pathname } = new URL(request.url);
  if (/^\/mail(\/|$)/.test(pathname)) return inbox.fetch(request);
  const { port } = inbox.serverAddress;
  return new Response(`Send mail to port ${port}, and read it under /mail.\n`);
});
