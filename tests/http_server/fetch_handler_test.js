import assert from "node:assert/strict";
import { fetchHandler } from "../../http_server/mod.ts";
import { makeCertificate } from "../support/certificate.js";
import { bytes, Client, exchange } from "../support/client.js";
import { Events, settled } from "../support/fixtures.js";
import { start } from "./servers.js";
import {
  ask,
  askLast,
  chunk,
  CHUNKED,
  get,
  head,
  open,
  post,
  readChunk,
  readHead,
  readReply,
} from "./wire.js";

const mount = (fetch, options) => start(fetchHandler(fetch), {}, options);

Deno.test("the function gets the method, URL, fields, body and client's address", async () => {
  await using server = mount(async (request, { remoteAddr }) =>
    Response.json([
      request.method,
      request.url,
      request.headers.get("a"),
      await request.text(),
      remoteAddr,
    ])
  );
  using client = await open(server, post("//b/c?d", "body", { A: "1" }));
  assert.deepEqual(JSON.parse((await readReply(client)).body), [
    "POST",
    "http://test//b/c?d",
    "1",
    "body",
    { ...client.conn.localAddr },
  ]);
});

Deno.test("the URL has the server's address without a Host, and https under TLS", async () => {
  const tls = await makeCertificate();
  await using server = mount(({ url }) => new Response(url), { tls });
  using client = await (await Client.to(server)).startTls(tls);
  const reply = await readReply(await client.send("GET /a HTTP/1.0\r\n\r\n"));
  assert.equal(reply.body, `https://127.0.0.1:${server.serverPort}/a`);
});

Deno.test("a response keeps its status, reason and each Set-Cookie, and gains a length", async () => {
  const cookies = ["a=1; Expires=Thu, 01 Jan 1970 00:00:00 GMT", "b=2"];
  await using server = mount(() =>
    new Response("é", {
      status: 201,
      statusText: "Made",
      headers: cookies.map((value) => ["Set-Cookie", value]),
    })
  );
  const reply = await get(server, "/");
  assert.equal(reply.line, "HTTP/1.1 201 Made");
  assert.deepEqual(reply.headers.getSetCookie(), cookies);
  assert.deepEqual([reply.get("content-length"), reply.body], [
    "2",
    "\xc3\xa9",
  ]);
  assert.ok(Date.parse(reply.get("date")) > 0);
  assert.equal((await server.log.next())[2], 201);
});

Deno.test("replies without a body keep the connection in step", async () => {
  await using server = mount(({ url }) => {
    const status = Number(url.slice(-3));
    return new Response(status === 200 ? "body" : null, { status });
  });
  using client = await open(server, "");
  for (
    const [method, status, length] of [
      ["HEAD", 200, "4"],
      ["GET", 204, null],
      ["GET", 304, null],
      ["GET", 404, "0"],
      ["GET", 200, "4"],
    ]
  ) {
    const reply = await readReply(
      await client.send(head(method, `/${status}`)),
      method,
    );
    assert.deepEqual([reply.status, reply.get("content-length")], [
      status,
      length,
    ]);
  }
});

Deno.test("bodies stream both ways at once", async () => {
  await using server = mount((request) => new Response(request.body));
  using client = await open(server, head("POST", "/", CHUNKED));
  assert.equal((await readHead(client)).status, 200);
  for (const data of ["one", "two", ""]) {
    assert.equal(await readChunk(await client.send(chunk(data))), data);
  }
  const large = "0123456789".repeat(500_000);
  const [, reply] = await Promise.all([
    client.send(post("/", large)),
    readReply(client),
  ]);
  assert.ok(reply.body === large);
});

Deno.test("a body that is ignored, cancelled or sent with GET is skipped", async () => {
  await using server = mount(async (request) => {
    if (request.url.endsWith("cancel")) await request.body.cancel();
    return new Response(request.url);
  });
  const inner = head("GET", "/inner");
  using client = await open(
    server,
    post("/ignore", inner) + post("/cancel", inner) +
      post("/get", inner).replace("POST", "GET") + head("GET", "/last"),
  );
  for (const path of ["ignore", "cancel", "get", "last"]) {
    assert.equal((await readReply(client)).body, `http://test/${path}`);
  }
});

Deno.test("request.signal aborts when the client goes, however long its body was", async () => {
  const events = new Events();
  await using server = mount(async (request) => {
    // A refused request takes a round trip, in which read-ahead fills up.
    await get(server, "/", { Host: "a:99999" });
    await request.bytes();
    events.push(request.signal.aborted);
    await new Promise((resolve) => request.signal.onabort = resolve);
    events.push(request.signal.aborted);
    request.signal.throwIfAborted();
  });
  for (const size of [0, 10, 100_000, 1_000_000]) {
    {
      using _client = await open(server, post("/", "x".repeat(size)));
      assert.equal(await events.next(), false);
    }
    assert.equal(await events.next(), true);
  }
  await server[Symbol.asyncDispose]();
  assert.deepEqual(server.errors.all, []);
});

Deno.test("request.signal stays quiet once the reply is whole", async () => {
  let signal;
  await using server = mount((request) => {
    signal = request.signal;
    return new Response("");
  });
  await get(server, "/");
  await server[Symbol.asyncDispose]();
  assert.equal(signal.aborted, false);
});

Deno.test("a client that only half-closes still gets its streamed reply", async () => {
  await using server = mount(({ signal }) =>
    new Response(ReadableStream.from(async function* () {
      if (!signal.aborted) {
        await new Promise((resolve) => signal.onabort = resolve);
      }
      yield bytes("late");
    }()))
  );
  assert.match(await exchange(server, head("GET", "/")), /late/);
});

Deno.test("an endless stream is pulled at the client's pace, and cancelled when it goes", async () => {
  const cancelled = new Events();
  let pulled = 0;
  await using server = mount(() =>
    new Response(
      new ReadableStream({
        pull: (controller) =>
          controller.enqueue(new Uint8Array(16384).fill(++pulled)),
        cancel: () => cancelled.push(true),
      }),
    )
  );
  {
    using client = await open(server, head("GET", "/"));
    await readHead(client);
    assert.ok(await settled(() => pulled) * 16384 < 2 ** 26);
  }
  assert.ok(await cancelled.next());
  assert.equal((await ask(server, head("HEAD", "/"))).status, 200);
  assert.ok(await cancelled.next());
  assert.deepEqual(server.errors.all, []);
});

Deno.test("a silent stream is cancelled soon after its client went", async () => {
  const cancelled = new Events();
  await using server = mount(
    () =>
      new Response(new ReadableStream({ cancel: () => cancelled.push(true) })),
    { writeTimeout: 0 },
  );
  {
    using client = await open(server, head("GET", "/"));
    await readHead(client);
  }
  assert.ok(await cancelled.next());
  await server[Symbol.asyncDispose]();
  assert.deepEqual(server.errors.all, []);
});

Deno.test("a function that fails, or gives no usable response, gives 500", async () => {
  for (
    const fetch of [
      () => Promise.reject(new Error("hunter2")),
      () => "hunter2",
      () => Response.error(),
      () => new Response(null, { status: 101 }),
      () =>
        new Response(
          new ReadableStream({
            pull: (controller) => controller.error(new Error("hunter2")),
          }),
        ),
    ]
  ) {
    await using server = mount(fetch);
    const reply = await askLast(server, head("GET", "/"));
    assert.equal(reply.status, 500);
    assert.doesNotMatch(reply.body, /hunter2/);
    assert.ok((await server.errors.next()).error instanceof Error);
  }
});

Deno.test("a stream that fails midway leaves the reply visibly unfinished", async () => {
  let stream;
  await using server = mount(() =>
    new Response(
      new ReadableStream({ start: (controller) => stream = controller }),
    )
  );
  using client = await open(server, head("GET", "/"));
  await readHead(client);
  stream.enqueue(bytes("a"));
  assert.equal(await readChunk(client), "a");
  stream.error(new Error("midway"));
  assert.equal(await client.rest(), "");
  assert.equal((await server.errors.next()).error.message, "midway");
});

Deno.test("what no Request can hold is refused as the client's fault", async () => {
  await using server = mount(async (request) =>
    new Response(await request.text())
  );
  for (
    const [request, status] of [
      [head("TRACE", "/"), 501],
      [head("CONNECT", "a.test:1"), 501],
      [head("GET", "/", { Host: "a:99999" }), 400],
      [`${head("POST", "/", CHUNKED)}?\r\n`, 400],
    ]
  ) assert.equal((await ask(server, request)).status, status);
  assert.deepEqual(server.errors.all, []);
});
