// The same functions and raw requests, against Deno.serve and fetchHandler.
import assert from "node:assert/strict";
import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib";
import { fetchHandler } from "../../http_server/mod.ts";
import { bytes } from "../support/client.js";
import { Events } from "../support/fixtures.js";
import { start } from "./servers.js";
import { ask, chunk, CHUNKED, head, open, post, readHead } from "./wire.js";

const denoServe = (fetch) =>
  Deno.serve({
    hostname: "127.0.0.1",
    port: 0,
    onListen() {},
    onError: () => new Response(null, { status: 500 }),
  }, fetch);
const ours = (fetch) => start(fetchHandler(fetch));

/** A reply, less what a server may choose: its date, framing and error page. */
async function observe(serve, fetch, request) {
  await using server = serve(fetch);
  let reply;
  try {
    reply = await ask(server, request);
  } catch {
    return "cut";
  }
  const { status, headers, body } = reply;
  if (status >= 400) return { status };
  const chosen = /^(date|connection|content-length|transfer-encoding)$/;
  const fields = [...headers].filter(([name]) => !chosen.test(name));
  return { status, fields, body };
}

const GET = head("GET", "/");
const TEXT = "hello ".repeat(20);
const stream = (...parts) => ReadableStream.from(parts.map(bytes));
const sized = (body, length) => () =>
  new Response(body?.() ?? null, { headers: { "Content-Length": length } });

const describe = async (request) =>
  Response.json([
    request.method,
    request.url,
    [...request.headers],
    request.body && await request.text(),
  ]);

/** Passes on what an upstream server sends in this coding. */
const proxy = (coding, compress, init, edit = (response) => response) =>
  async function () {
    const upstream = denoServe(() =>
      new Response(compress(TEXT), { headers: { "Content-Encoding": coding } })
    );
    const url = `http://127.0.0.1:${upstream.addr.port}/`;
    const response = await fetch(url, init);
    stopping.push(upstream.shutdown());
    return edit(response);
  };
const stopping = [];
const RANGE = { headers: { Range: "bytes=0-" } };
const rewrite = async (response) =>
  new Response(`${await response.text()}!`, response);

const SAME = {
  "text": [() => new Response("é")],
  "JSON with a status": [() => Response.json({ a: 1 }, { status: 201 })],
  "a blob": [() => new Response(new Blob(["a"], { type: "a/b" }))],
  "a large body": [() => new Response("x".repeat(3_000_000))],
  "a stream": [() => new Response(stream("a", "", "b"))],
  "a redirect": [() => Response.redirect("http://a.test/", 307)],
  "two cookies": [
    () =>
      new Response("", {
        headers: [["Set-Cookie", "a=1"], ["Set-Cookie", "b=2"]],
      }),
  ],
  "204": [() => new Response(null, { status: 204 })],
  "304": [() => new Response(null, { status: 304, headers: { ETag: '"a"' } })],
  "HEAD": [() => new Response("a"), head("HEAD", "/")],
  "a Transfer-Encoding field": [
    () => new Response("a", { headers: { "Transfer-Encoding": "chunked" } }),
  ],
  "a length that is too small": [sized(() => "é", 1)],
  "a length that is too large": [sized(() => "a", 9)],
  "a length that is no number": [sized(() => "a", "x")],
  "a length without a body": [sized(null, 9)],
  "a stream that ends short of its length": [sized(() => stream("a"), 9)],
  "an upstream's gzip": [proxy("gzip", gzipSync)],
  "an upstream's gzip, for HEAD": [
    proxy("gzip", gzipSync, { method: "HEAD" }),
    head("HEAD", "/"),
  ],
  "an upstream's brotli": [proxy("br", brotliCompressSync)],
  "an upstream's deflate, which fetch leaves": [proxy("deflate", deflateSync)],
  "an upstream's range of gzip, which fetch leaves": [
    proxy("gzip", gzipSync, RANGE),
  ],
  "an upstream's text, rewritten": [proxy("identity", String, {}, rewrite)],
  "a body that the function compressed": [
    () =>
      new Response(gzipSync(TEXT), { headers: { "Content-Encoding": "gzip" } }),
  ],
  "a throw": [() => Promise.reject(new Error("a"))],
  "no response": [() => "a"],
  "an error response": [() => Response.error()],
  "a body that was read": [async () => {
    const response = new Response("a");
    await response.text();
    return response;
  }],
  "a query": [describe, head("GET", "//a/b%20c?d=%2F&e")],
  "repeated fields": [
    describe,
    head("GET", "/", { Cookie: "a=1", cookie: "b=2", A: "1", a: "2" }),
  ],
  "a posted body": [describe, post("/", "body")],
  "a chunked body": [
    describe,
    head("PUT", "/", CHUNKED) + chunk("a") + chunk(""),
  ],
  "a POST without a body": [describe, head("POST", "/")],
  "a GET with a body": [describe, post("/", "a").replace("POST", "GET")],
  "OPTIONS *": [describe, head("OPTIONS", "*")],
  "an unknown verb": [describe, head("PURGE", "/")],
};

for (const [what, [fetch, request = GET]] of Object.entries(SAME)) {
  Deno.test(`fetchHandler does what Deno.serve does with ${what}`, async () => {
    assert.deepEqual(
      await observe(ours, fetch, request),
      await observe(denoServe, fetch, request),
    );
    await Promise.all(stopping.splice(0));
  });
}

const tell = (key) => (request) => new Response(request[key]);
const typed204 = () =>
  new Response(null, { status: 204, headers: { "Content-Type": "a/b" } });

// Each of these is listed in docs/http_server.md, with Deno's result and ours.
const DIFFERENT = {
  "TRACE": [tell("method"), head("TRACE", "/"), "TRACE", 501],
  "a verb in lower case": [tell("method"), head("post", "/"), "post", "POST"],
  "dot segments": [
    tell("url"),
    head("GET", "/a/../b"),
    "http://test/a/../b",
    "http://test/b",
  ],
  "an absolute target": [
    tell("url"),
    head("GET", "https://a.test/"),
    "https://a.test/",
    "http://a.test/",
  ],
  "no Host": [tell("method"), "GET / HTTP/1.1\r\n\r\n", "GET", 400],
  "an unknown expectation": [
    tell("method"),
    head("GET", "/", { Expect: "a" }),
    "GET",
    417,
  ],
  "a stream that exceeds its length": [
    sized(() => stream("ab"), 1),
    GET,
    "a",
    "cut",
  ],
  "a type on a 204": [typed204, GET, "a/b", 204],
};

for (const [what, [fetch, request, ...results]] of Object.entries(DIFFERENT)) {
  Deno.test(`fetchHandler differs from Deno.serve, as documented, on ${what}`, async () => {
    for (const serve of [denoServe, ours]) {
      const seen = await observe(serve, fetch, request);
      assert.equal(
        seen.body || seen.fields?.[0]?.[1] || seen.status || seen,
        results.shift(),
      );
    }
  });
}

for (const serve of [denoServe, ours]) {
  Deno.test(`a silent event stream learns that its client left (${serve.name})`, async () => {
    const events = new Events();
    await using server = serve((request, info) => {
      request.signal.onabort = () => events.push("aborted");
      info.completed.catch(() => {}).then(() => events.push("completed"));
      const cancel = () => events.push("cancelled");
      return new Response(new ReadableStream({ cancel }));
    });
    {
      using client = await open(server, GET);
      await readHead(client);
      assert.deepEqual(events.all, []);
    }
    for (let i = 0; i < 3; i++) await events.next();
    assert.deepEqual(events.all.sort(), ["aborted", "cancelled", "completed"]);
  });

  Deno.test(`completed resolves after a reply or a failure (${serve.name})`, async () => {
    const events = new Events();
    await using server = serve((request, { completed }) => {
      const { method } = request;
      completed.then(() => events.push(method));
      if (method === "PUT") throw new Error("a");
      return new Response(stream("a"));
    });
    for (const method of ["GET", "HEAD", "PUT"]) {
      await ask(server, head(method, "/"));
      assert.equal(await events.next(), method);
    }
  });
}

for (const serve of [denoServe, ours]) {
  Deno.test(`a body that is being read outlasts an early reply (${serve.name})`, async () => {
    const texts = new Events();
    await using server = serve((request) => {
      request.text().then((text) => texts.push(text), () => texts.push("lost"));
      return new Response(null, { status: 202 });
    });
    for (const body of ["small", "x".repeat(3_000_000)]) {
      for (
        const [fields, data] of [[{ "Content-Length": body.length }, body], [
          CHUNKED,
          chunk(body) + chunk(""),
        ]]
      ) {
        using client = await open(server, head("POST", "/", fields));
        assert.equal((await readHead(client)).status, 202);
        await client.send(data);
        assert.ok(await texts.next() === body);
      }
    }
    await ask(server, post("/", "at once"));
    assert.equal(await texts.next(), "at once");
    using client = await open(server, post("/", "cut").slice(0, -1));
    await readHead(client);
    await client.conn.closeWrite();
    assert.equal(await texts.next(), "lost");
  });
}

Deno.test("a reader that has given up on a body holds up no later request", async () => {
  await using server = ours(async (request) => {
    const reader = request.body.getReader();
    await reader.read();
    if (request.url.endsWith("release")) reader.releaseLock();
    return new Response(null, { status: 204 });
  });
  using client = await open(server, "");
  for (
    const [path, size] of [["/hold", 500_000], ["/release", 3_000_000], [
      "/",
      1,
    ]]
  ) {
    await client.send(post(path, "x".repeat(size)));
    assert.equal((await readHead(client)).status, 204);
  }
});
