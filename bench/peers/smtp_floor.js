// The most that Deno's sockets allow: a fixed reply for each read, and no parsing.
// It works only while each command or message comes in one read.
const [ready, ok, go] = ["220 a\r\n", "250 OK\r\n", "354 Go\r\n"]
  .map((reply) => new TextEncoder().encode(reply));

async function serve(conn) {
  using _closes = conn;
  const block = new Uint8Array(8192);
  await conn.write(ready);
  while (await conn.read(block)) {
    await conn.write(block[0] === "D".charCodeAt(0) ? go : ok);
  }
}

for await (
  const conn of Deno.listen({ hostname: "127.0.0.1", port: +Deno.args[0] })
) {
  serve(conn).catch(() => {});
}
