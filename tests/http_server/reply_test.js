import assert from "node:assert/strict";
import { Events, settled } from "../support/fixtures.js";
import { script } from "../support/process.js";
import { mirror } from "./servers.js";
import {
  ask,
  askLast,
  CHUNKED,
  get,
  head,
  open,
  post,
  readChunk,
  readHead,
  readReply,
} from "./wire.js";

/** A server whose PUT and HEAD send this head, and then run `body`. */
function replying(status, fields, body) {
  async function reply() {
    this.sendResponse(status);
    for (const name in fields) this.sendHeader(name, fields[name]);
    this.endHeaders();
    await body(this.wfile);
  }
  return mirror({ do_PUT: reply, do_HEAD: reply });
}

const PUT = head("PUT", "/");
const NEXT = head("GET", "/next");

Deno.test("a reply without a length is chunked, and an empty write doesn't end it", async () => {
  const large = "x".repeat(100_000);
  await using server = replying(200, {}, async (wfile) => {
    for (
      const data of [
        "é",
        "",
        new Uint8Array([1]),
        new TextEncoder().encode(large),
      ]
    ) await wfile.write(data);
  });
  using client = await open(server, PUT + NEXT);
  const reply = await readReply(client);
  assert.equal(reply.get("transfer-encoding"), "chunked");
  assert.equal(reply.body, `\xc3\xa9\x01${large}`);
  assert.equal((await readReply(client)).body, "/next");
});

Deno.test("for HTTP/1.0 a reply without a length is ended by closing", async () => {
  await using server = replying(200, {}, (wfile) => wfile.write("all"));
  const reply = await askLast(
    server,
    "PUT / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n",
  );
  assert.deepEqual([
    reply.body,
    reply.get("transfer-encoding"),
    reply.get("connection"),
  ], ["all", null, "close"]);
});

Deno.test("what is written leaves while the handler still runs", async () => {
  const { promise, resolve } = Promise.withResolvers();
  await using server = replying(200, {}, async (wfile) => {
    await wfile.write("first");
    await promise;
  });
  using client = await open(server, PUT);
  await readHead(client);
  assert.equal(await readChunk(client), "first");
  resolve();
  assert.equal(await readChunk(client), "");
});

Deno.test("HEAD, 204 and 304 carry no body, whatever the handler writes", async () => {
  for (
    const [method, status, length] of [["HEAD", 200, "4"], ["PUT", 204, null], [
      "PUT",
      304,
      "4",
    ]]
  ) {
    for (const fields of [{ "Content-Length": 4 }, {}]) {
      await using server = replying(
        status,
        fields,
        (wfile) => wfile.write("body"),
      );
      using client = await open(server, head(method, "/") + NEXT);
      const reply = await readHead(client);
      assert.equal(
        reply.get("content-length"),
        "Content-Length" in fields ? length : null,
      );
      assert.equal(reply.get("transfer-encoding"), null);
      assert.equal((await readReply(client)).body, "/next");
    }
  }
});

Deno.test("a handler's own Transfer-Encoding can't contradict the framing", async () => {
  const fields = { "Transfer-Encoding": "chunked", "Content-Length": 2 };
  await using server = replying(200, fields, (wfile) => wfile.write("é"));
  const reply = await ask(server, PUT);
  assert.deepEqual([reply.get("transfer-encoding"), reply.body], [
    null,
    "\xc3\xa9",
  ]);
});

Deno.test("a handler closes by a Connection field or by closeConnection", async () => {
  await using byField = replying(200, { connection: "Close" }, () => {});
  await using byFlag = mirror({
    do_PUT() {
      this.closeConnection = true;
      return this.answer("");
    },
  });
  for (const server of [byField, byFlag]) {
    assert.equal(
      (await askLast(server, PUT + NEXT)).get("connection"),
      "close",
    );
  }
});

for (
  const [what, fields, body, sent, message] of [
    [
      "writes less than it declared",
      { "Content-Length": 3 },
      (wfile) => wfile.write("ab"),
      "ab",
      /1 bytes short/,
    ],
    [
      "writes more than it declared",
      { "Content-Length": 3 },
      (wfile) => wfile.write("abcd"),
      "",
      /longer than/,
    ],
    [
      "writes too much without awaiting it",
      { "Content-Length": 1 },
      (wfile) => {
        wfile.write("a");
        wfile.write("b");
      },
      "a",
      /longer than/,
    ],
    [
      "throws in mid-reply",
      {},
      async (wfile) => {
        await wfile.write("a");
        throw new Error("midway");
      },
      "1\r\na\r\n",
      /midway/,
    ],
  ]
) {
  Deno.test(`a handler that ${what} closes the connection`, async () => {
    await using server = replying(200, fields, body);
    using client = await open(server, PUT + NEXT);
    assert.equal((await readHead(client)).status, 200);
    assert.equal(await client.rest(), sent);
    assert.match((await server.errors.next()).error.message, message);
  });
}

for (
  const [what, do_PUT, message] of [
    ["throws before replying", () => {
      throw new Error("hunter2");
    }, /hunter2/],
    ["rejects with its head half made", async function () {
      this.sendResponse(200);
      this.sendHeader("X-Secret", "hunter2");
      await Promise.reject(new Error("hunter2"));
    }, /hunter2/],
    ["sends nothing", () => {}, /without a reply/],
    ["forgets endHeaders", function () {
      this.sendResponse(200);
      this.wfile.write("hunter2");
    }, /endHeaders\(\) first/],
    ["sends a header before the status", function () {
      this.sendHeader("A", "hunter2");
    }, /sendResponse\(\) first/],
    ["gives an impossible status", function () {
      this.sendResponse(42);
    }, /Invalid status code 42/],
    ["declares two lengths", function () {
      this.sendResponse(200);
      this.sendHeader("Content-Length", 1);
      this.sendHeader("Content-Length", 2);
    }, /Invalid Content-Length/],
  ]
) {
  Deno.test(`a handler that ${what} gives a 500 that tells nothing`, async () => {
    await using server = mirror({ do_PUT });
    const reply = await askLast(server, PUT + NEXT);
    assert.equal(reply.status, 500);
    assert.doesNotMatch(reply.raw + reply.body, /hunter2/);
    assert.match((await server.errors.next()).error.message, message);
  });
}

Deno.test("CR, LF or NUL in a header or a reason phrase throws", async () => {
  await using server = mirror({
    do_GET() {
      for (const bad of ["a\rb", "a\nb", "a\0b", "é\r\nB: c"]) {
        assert.throws(() => this.sendResponse(200, bad), TypeError);
        this.sendResponse(200);
        assert.throws(() => this.sendHeader("A", bad), TypeError);
        assert.throws(() => this.sendHeader(bad, "b"), TypeError);
      }
      assert.throws(() => this.sendHeader("A: b", "c"), TypeError);
      return this.answer("all threw");
    },
  });
  assert.equal((await get(server, "/")).body, "all threw");
});

Deno.test("a field's value leaves as Latin-1 if it can, and else as UTF-8", async () => {
  await using server = replying(200, { A: "é", B: "é€" }, () => {});
  const reply = await ask(server, PUT);
  assert.deepEqual([reply.get("a"), reply.get("b")], [
    "\xe9",
    "\xc3\xa9\xe2\x82\xac",
  ]);
});

Deno.test("an interim reply goes before the final one, except to HTTP/1.0", async () => {
  await using server = mirror({
    do_GET() {
      this.sendResponseOnly(103);
      this.sendHeader("Link", "</a>");
      this.endHeaders();
      return this.answer("final");
    },
  });
  using client = await open(server, NEXT);
  assert.equal(
    (await readHead(client)).raw,
    "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n",
  );
  assert.equal((await readReply(client)).body, "final");
  assert.equal((await ask(server, "GET / HTTP/1.0\r\n\r\n")).status, 200);
});

Deno.test("a writer kept past its reply can't write into the next one", async () => {
  let kept;
  await using server = replying(200, {}, (wfile) => kept = wfile);
  using client = await open(server, PUT);
  await readReply(client);
  await assert.rejects(kept.write("late"), /the reply is over/);
  assert.equal((await readReply(await client.send(NEXT))).body, "/next");
});

Deno.test("a writer waits for a slow client, and fails quietly when it leaves", async () => {
  const failures = new Events();
  let written = 0;
  await using server = replying(200, {}, async (wfile) => {
    try {
      for (; written < 2 ** 28; written += 4096) {
        await wfile.write(new Uint8Array(4096));
      }
    } catch (error) {
      failures.push(error);
      throw error;
    }
  });
  {
    using client = await open(server, PUT);
    await readHead(client);
    assert.ok(await settled(() => written) < 2 ** 26);
  }
  assert.ok(await failures.next() instanceof Error);
  await server[Symbol.asyncDispose]();
  assert.deepEqual(server.errors.all, []);
});

Deno.test("1xx and 204 have no content fields, and 205 has no body", async () => {
  function send(handler, status) {
    handler.sendResponseOnly(status);
    handler.sendHeader("Content-Type", "text/plain");
    handler.sendHeader("Content-Encoding", "gzip");
    handler.sendHeader("Content-Length", 4);
    handler.endHeaders();
  }
  await using server = mirror({
    do_PUT() {
      send(this, 103);
      send(this, Number(this.path.slice(1)));
      return this.wfile.write("body");
    },
    do_DELETE() {
      this.sendError(Number(this.path.slice(1)));
    },
  });
  using client = await open(server, "");
  for (const method of ["PUT", "DELETE"]) {
    for (const status of [204, 205]) {
      await client.send(head(method, `/${status}`) + NEXT);
      if (method === "PUT") {
        assert.doesNotMatch((await readHead(client)).raw, /content-/i);
      }
      const reply = await readHead(client);
      if (status === 204) assert.doesNotMatch(reply.raw, /content-/i);
      else assert.equal(reply.get("content-length"), "0");
      assert.equal((await readReply(client)).body, "/next");
    }
  }
});

Deno.test("a close for a large unread body, or a broken one, is announced", async () => {
  await using server = mirror({
    async do_POST() {
      if (this.path === "/some") await this.rfile.read(1).catch(() => {});
      this.sendError(403);
    },
  });
  const large = "x".repeat(2_000_000);
  for (
    const request of [
      post("/", large),
      post("/some", large),
      `${head("POST", "/some", CHUNKED)}?\r\n`,
    ]
  ) assert.equal((await askLast(server, request)).get("connection"), "close");
});

Deno.test("a success that announced no close keeps its connection, however much was left unread", async () => {
  await using server = mirror({
    async do_POST() {
      await this.rfile.read(1);
      await this.answer("enough");
    },
  });
  using client = await open(server, post("/", "x".repeat(3_000_000)) + NEXT);
  assert.equal((await readReply(client)).get("connection"), null);
  assert.equal((await readReply(client)).body, "/next");
});

Deno.test("a handler that sends Transfer-Encoding still works, and is warned once", async () => {
  await using child = script(`
    import * as http from "@batteries/net/http_server";
    class Handler extends http.BaseHTTPRequestHandler {
      protocolVersion = "HTTP/1.1";
      do_GET() {
        this.sendResponseOnly(200);
        this.sendHeader("Transfer-Encoding", "chunked");
        this.endHeaders();
        return this.wfile.write("plain");
      }
    }
    const server = new http.HTTPServer({ port: 0 }, Handler);
    console.log("127.0.0.1:" + server.serverPort + "/");
    await server.serveForever();
  `);
  for (let i = 0; i < 2; i++) {
    assert.equal((await get(await child.address(), "/")).body, "plain");
  }
  assert.match((await child.stop()).stderr, /^Warning: .*Transfer-Enc.*\n$/);
});
