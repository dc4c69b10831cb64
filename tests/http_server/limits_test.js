import assert from "node:assert/strict";
import { HTTPServer } from "../../http_server/mod.ts";
import { Mirror, mirror } from "./servers.js";
import { ask, askLast, CHUNKED, head, open, post, readReply } from "./wire.js";

const withLine = (size) =>
  head("GET", "/".padEnd(size - "GET  HTTP/1.1".length, "a"));
const withSize = (size) =>
  head("GET", "/", {
    A: "a".repeat(size - head("GET", "/", { A: "" }).length),
  });
const withFields = (count) =>
  `GET / HTTP/1.1\r\nHost: x\r\n${"A: b\r\n".repeat(count - 1)}\r\n`;

for (
  const [option, standard, status, request] of [
    ["maxRequestLine", 16 * 1024, 414, withLine],
    ["maxHeadSize", 64 * 1024, 431, withSize],
    ["maxFields", 200, 431, withFields],
  ]
) {
  Deno.test(`${option} is ${standard} unless set, and one more gets ${status}`, async () => {
    for (
      const [limit, options] of [[standard, {}], [100, { [option]: 100 }], [
        standard + 9,
        { [option]: standard + 9 },
      ]]
    ) {
      await using server = mirror({}, options);
      assert.equal((await ask(server, request(limit))).status, 200);
      const refusal = await askLast(server, request(limit + 1));
      assert.equal(refusal.status, status);
      assert.match(refusal.body, new RegExp(option));
    }
  });
}

Deno.test("what has no end is refused before it ends", async () => {
  await using server = mirror();
  for (
    const [data, status] of [
      [`GET /${"a".repeat(20_000)}`, 414],
      [`GET / HTTP/1.1\r\nA: ${"a".repeat(70_000)}`, 431],
      ["\r\n".repeat(40_000), 431],
      [`${head("POST", "/", CHUNKED)}0\r\n${"A: b\r\n".repeat(12_000)}`, 431],
    ]
  ) assert.equal((await askLast(server, data)).status, status);
});

Deno.test("a head that doesn't come within headTimeout gets 408", async () => {
  await using server = mirror({}, { headTimeout: 30 });
  assert.equal((await askLast(server, "")).status, 408);
  using client = await open(server, `${head("GET", "/")}GET / HT`);
  assert.match(await client.rest(), /HTTP\/1\.1 408 .*headTimeout/s);
  assert.deepEqual(server.errors.all, []);
});

Deno.test("trickling a head does not extend headTimeout", async () => {
  await using server = mirror({}, { headTimeout: 100 });
  using client = await open(server, "GET / HTTP/1.1\r\nA: ");
  const timer = setInterval(() => client.send("a").catch(() => {}), 5);
  const reply = await readReply(client).finally(() => clearInterval(timer));
  assert.equal(reply.status, 408);
});

Deno.test("an idle connection is closed in silence after keepAliveTimeout", async () => {
  await using server = mirror({}, { keepAliveTimeout: 20 });
  assert.equal((await askLast(server, head("GET", "/"))).status, 200);
});

Deno.test("the rest of an ignored body is awaited only for keepAliveTimeout", async () => {
  await using server = mirror({}, { keepAliveTimeout: 20 });
  const request = head("GET", "/", { "Content-Length": 5 });
  assert.equal((await askLast(server, request)).status, 200);
});

Deno.test("a body that stalls for readTimeout gets 408", async () => {
  await using server = mirror({}, { readTimeout: 20 });
  assert.equal(
    (await askLast(server, post("/", "body").slice(0, -1))).status,
    408,
  );
});

Deno.test("a body that is over a read's limit gets 413", async () => {
  await using server = mirror({
    do_POST() {
      return this.path === "/all"
        ? this.rfile.readAll(3)
        : this.rfile.readLine();
    },
  }, { maxLineLength: 3 });
  for (const path of ["/all", "/line"]) {
    assert.equal((await askLast(server, post(path, "body"))).status, 413);
    assert.equal((await server.errors.next()).error.name, "LimitError");
  }
});

Deno.test("a limit that makes no sense is refused by name", () => {
  for (
    const options of [{ maxFields: 0 }, { headTimeout: -1 }, {
      maxHeadSize: "1",
    }]
  ) {
    assert.throws(
      () => new HTTPServer({ port: 0 }, Mirror, options),
      new RegExp(`Invalid ${Object.keys(options)}`),
    );
  }
});
