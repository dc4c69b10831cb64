// The most that Deno's sockets allow: fixed bytes for each read, and no parsing.
const reply = new TextEncoder().encode(
  "HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nhello\n",
);

async function serve(conn) {
  using _closes = conn;
  const block = new Uint8Array(8192);
  while (await conn.read(block)) await conn.write(reply);
}

for await (
  const conn of Deno.listen({ hostname: "127.0.0.1", port: +Deno.args[0] })
) {
  serve(conn).catch(() => {});
}
