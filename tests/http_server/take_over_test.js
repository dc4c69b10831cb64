import assert from "node:assert/strict";
import { bytes } from "../support/client.js";
import { mirror } from "./servers.js";
import { askLast, head, open, readHead } from "./wire.js";

const UPGRADE = { Connection: "Upgrade", Upgrade: "echo" };

Deno.test("after a 101, rfile and wfile are raw, with the bytes already read", async () => {
  await using server = mirror({
    async do_GET() {
      this.sendResponseOnly(101);
      for (const name in UPGRADE) this.sendHeader(name, UPGRADE[name]);
      this.endHeaders();
      await this.rfile.readable.pipeTo(this.wfile.writable);
    },
  });
  using client = await open(server, `${head("GET", "/", UPGRADE)}early\n`);
  assert.equal(
    (await readHead(client)).raw,
    "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n",
  );
  assert.equal(await client.line(), "early\n");
  await (await client.send("late")).conn.closeWrite();
  assert.equal(await client.rest(), "late");
  assert.deepEqual(server.errors.all, []);
});

Deno.test("a 2xx to CONNECT has no framing, and takeOver gives the socket", async () => {
  await using server = mirror({
    async do_CONNECT() {
      this.sendResponseOnly(200, this.path);
      this.endHeaders();
      const socket = this.takeOver();
      await socket.readable.pipeTo(socket.writable);
    },
  });
  const inner = head("GET", "/inner");
  using client = await open(server, head("CONNECT", "a.test:443") + inner);
  await client.conn.closeWrite();
  assert.equal(await client.rest(), `HTTP/1.1 200 a.test:443\r\n\r\n${inner}`);
});

Deno.test("a handler may take over before any reply, and its end closes", async () => {
  await using server = mirror({
    async do_GET() {
      await this.takeOver().write(bytes("mine"));
    },
  });
  using client = await open(server, head("GET", "/").repeat(2));
  assert.equal(await client.rest(), "mine");
  assert.deepEqual(server.errors.all, []);
});

Deno.test("what follows a refused CONNECT is not taken for a request", async () => {
  await using server = mirror();
  const request = head("CONNECT", "a.test:80") + head("GET", "/inner");
  assert.equal((await askLast(server, request)).status, 501);
});

Deno.test("dropConnection leaves a reply unfinished, and is no error", async () => {
  await using server = mirror({
    async do_GET() {
      this.sendResponse(200);
      this.endHeaders();
      await this.wfile.write("a");
      this.dropConnection();
    },
  });
  using client = await open(server, head("GET", "/").repeat(2));
  await readHead(client);
  assert.equal(await client.rest(), "1\r\na\r\n");
  assert.deepEqual(server.errors.all, []);
});
