import assert from "node:assert/strict";
import { BaseHTTPRequestHandler } from "../../http_server/mod.ts";
import { Client, exchange, text } from "../support/client.js";
import { Events } from "../support/fixtures.js";
import { mirror, start } from "./servers.js";
import {
  ask,
  askLast,
  chunk,
  CHUNKED,
  get,
  head,
  open,
  post,
  readHead,
  readReply,
} from "./wire.js";

const EXPECT = { "Content-Length": 2, Expect: "100-continue" };

Deno.test("a connection carries requests until one asks for its close", async () => {
  await using server = mirror();
  using client = await open(server, head("GET", "/1"));
  assert.equal((await readReply(client)).get("connection"), null);
  await client.send(
    head("GET", "/2", { Connection: "x, Close" }) + head("GET", "/3"),
  );
  const last = await readReply(client);
  assert.deepEqual([last.body, last.get("connection")], ["/2", "close"]);
  assert.equal(await client.rest(), "");
});

Deno.test("pipelined requests are answered in order, even after a half-close", async () => {
  await using server = mirror();
  const names = Array.from({ length: 300 }, (_, i) => `/${i}`);
  const requests = names.map((name, i) =>
    [
      head("GET", name),
      post("/", name),
      head("POST", "/", CHUNKED) + chunk(name) + chunk(""),
    ][i % 3]
  );
  using client = await open(server, requests.join(""));
  await client.conn.closeWrite();
  for (const name of names) assert.equal((await readReply(client)).body, name);
  assert.equal(await client.rest(), "");
});

Deno.test("a chunked body loses its extensions and trailers", async () => {
  await using server = mirror();
  using client = await open(
    server,
    head("POST", "/", { "Transfer-Encoding": "Chunked" }) +
      '3;a=b;c="d;e"\r\none\r\n00A ; x\r\n two\r\n\xff\0ab\r\n0;z\r\nSum: 1\r\nMore: 2\r\n\r\n' +
      head("GET", "/next"),
  );
  assert.equal((await readReply(client)).body, "one two\r\n\xff\0ab");
  assert.equal((await readReply(client)).body, "/next");
});

Deno.test("an HTTP/1.0 client needs no Host, and is kept only if it asks", async () => {
  await using server = mirror();
  assert.equal((await askLast(server, "GET /a HTTP/1.0\r\n\r\n")).body, "/a");
  const kept = "GET /b HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n";
  using client = await open(server, kept + kept);
  assert.equal((await readReply(client)).get("connection"), "keep-alive");
  assert.equal((await readReply(client)).body, "/b");
});

Deno.test("the base class speaks HTTP/1.0, and answers 501 to every verb", async () => {
  await using server = start(BaseHTTPRequestHandler);
  const reply = await askLast(server, head("GET", "/"));
  assert.match(reply.line, /^HTTP\/1\.0 501 /);
});

Deno.test("a verb calls the method of exactly its name", async () => {
  await using server = mirror({
    "do_M-SEARCH"() {
      return this.answer(this.command);
    },
  });
  assert.equal((await ask(server, head("M-SEARCH", "/"))).body, "M-SEARCH");
  for (const verb of ["get", "PUT", "constructor"]) {
    assert.equal((await ask(server, head(verb, "/"))).status, 501);
  }
});

Deno.test("an absolute target gives the path, and overrules Host", async () => {
  await using server = mirror({
    do_GET() {
      return this.answer(`${this.headers.get("host")} ${this.path}`);
    },
  });
  for (
    const [target, seen] of [
      ["http://a.test:81/b?c", "a.test:81 /b?c"],
      ["HTTPS://[::1]", "[::1] /"],
      ["http://a.test?q", "a.test /?q"],
    ]
  ) assert.equal((await get(server, target)).body, seen);
});

Deno.test("harmless departures from the grammar are accepted", async () => {
  await using server = mirror({
    do_OPTIONS() {
      return this.do_GET();
    },
  });
  for (
    const [request, path] of [
      ["\r\n\nGET /a HTTP/1.1\nHost:x\n\n", "/a"],
      ["GET /a HTTP/1.9\r\nHost: x\r\n\r\n", "/a"],
      [head("GET", "/a", { Host: "" }), "/a"],
      [head("GET", "/\xc3\xa9?{|}"), "/%C3%A9?{|}"],
      [head("OPTIONS", "*"), "*"],
    ]
  ) assert.equal((await ask(server, request)).body, path);
});

Deno.test("large cookies and non-ASCII field values reach the handler", async () => {
  await using server = mirror({
    do_GET() {
      return this.answer(this.headers.get("cookie"));
    },
  });
  for (const Cookie of [`a=${"b".repeat(60_000)}`, "\xa0n=\xc3\xa9\xff\x85"]) {
    assert.equal((await get(server, "/", { Cookie })).body, Cookie);
  }
});

const withFields = (lines) =>
  `POST / HTTP/1.1\r\nHost: x\r\n${lines}\r\n\r\n0\r\n\r\n`;
const withChunks = (body) => head("POST", "/", CHUNKED) + body;

for (
  const [what, status, requests] of [
    ["ambiguous framing", 400, [
      withFields("Content-Length: 5\r\nTransfer-Encoding: chunked"),
      withFields("Content-Length: 5\r\nContent-Length: 6"),
      withFields("Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked"),
      withFields("Transfer-Encoding: chunked, gzip"),
      withFields("Transfer-Encoding: identity"),
      withFields("Transfer-Encoding: \vchunked"),
      withFields("Transfer-Encoding:"),
      "POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
    ]],
    [
      "a malformed length",
      400,
      ["", "-1", "+5", "0x5", "5.0", "1e1", "5 5", "5,5", "9".repeat(20)]
        .map((length) => withFields(`Content-Length: ${length}`)),
    ],
    [
      "a malformed field",
      400,
      [
        "A : b",
        " A: b",
        "A: b\r\n c",
        "A",
        ": b",
        "A\xe9: b",
        "A: \0",
        "A: b\rc",
      ].map(withFields),
    ],
    ["a missing, repeated or malformed Host", 400, [
      "GET / HTTP/1.1\r\n\r\n",
      withFields("Host: x"),
      ...["a b", "a/b", "u@a", "a:b"].map((Host) => head("GET", "/", { Host })),
    ]],
    ["a malformed request line", 400, [
      ...[
        "GET /",
        "GET  / HTTP/1.1",
        "GET / HTTP/1.1 ",
        "GET / http/1.1",
        "G(T / HTTP/1.1",
        "\x16\x03\x01",
      ]
        .map((line) => `${line}\r\nHost: x\r\n\r\n`),
      ...["a", "*", "/\t", "/\x7f", "ftp://a/", "http://u@a/", "http:///a"].map(
        (target) => head("GET", target),
      ),
      ...["a.test", ":80", "/", "http://a.test:80/"].map((target) =>
        head("CONNECT", target)
      ),
    ]],
    [
      "a malformed chunk",
      400,
      [
        "x\r\n",
        "\r\n",
        "-1\r\n",
        "0x1\r\n",
        " 1\r\n",
        "1\na\r\n",
        "1;a\nb\r\n",
        "1\r\nab\r\n",
        "1\r\na\n",
        `${"f".repeat(16)}\r\n`,
        `1;${"a".repeat(9000)}\r\n`,
        "0\r\nno colon\r\n\r\n",
      ].map(withChunks),
    ],
    ["an unknown transfer coding", 501, [
      withFields("Transfer-Encoding: gzip, chunked"),
    ]],
    ["an unknown expectation", 417, [withFields("Expect: miracles")]],
    ["another major version", 505, ["PRI * HTTP/2.0\r\n\r\n"]],
  ]
) {
  Deno.test(`${what} gets ${status} and a close`, async () => {
    await using server = mirror();
    for (const request of requests) {
      const reply = await askLast(server, request + head("GET", "/next"));
      assert.deepEqual([request, reply.status, reply.get("connection")], [
        request,
        status,
        "close",
      ]);
    }
    assert.equal((await get(server, "/fine")).body, "/fine");
    assert.deepEqual(server.errors.all, []);
  });
}

Deno.test("a refused HEAD gets no body either", async () => {
  await using server = mirror();
  assert.equal((await askLast(server, "HEAD / HTTP/1.1\r\n\r\n")).status, 400);
});

Deno.test("a request that is cut short gets 400, and silence gets nothing", async () => {
  await using server = mirror();
  for (
    const data of [
      "GET / HT",
      post("/", "whole").slice(0, -1),
      withChunks(chunk("a")),
    ]
  ) {
    assert.match(await exchange(server, data), /^HTTP\/1\.1 400 /);
  }
  assert.equal(await exchange(server, ""), "");
  assert.equal(await exchange(server, "\r\n"), "");
  assert.deepEqual(server.errors.all, []);
});

Deno.test("rfile ends where the body ends, however it is read", async () => {
  await using server = mirror({
    async do_POST() {
      const { rfile } = this;
      const parts = [
        await rfile.readLine(),
        await rfile.readExactly(2),
        await rfile.readLine(),
        await rfile.read(),
      ];
      await this.answer(parts.map((part) => part ? text(part) : "end").join());
    },
  });
  using client = await open(
    server,
    post("/", "a\nbcd") +
      withChunks(chunk("a") + chunk("\nb") + chunk("cd") + chunk("")) +
      head("POST", "/"),
  );
  for (const body of ["a\n,bc,d,end", "a\n,bc,d,end", "end,end,end,end"]) {
    assert.equal((await readReply(client)).body, body);
  }
});

Deno.test("an unread body is skipped, and never taken for a request", async () => {
  await using server = mirror({
    async do_POST() {
      if (this.path === "/some") await this.rfile.read(1);
      await this.answer("ignored");
    },
  });
  const body = head("GET", "/inner").repeat(1000);
  for (const path of ["/none", "/some"]) {
    for (
      const request of [
        post(path, body),
        head("POST", path, CHUNKED) + chunk(body) + chunk(""),
      ]
    ) {
      using client = await open(server, request + head("GET", "/outer"));
      assert.equal((await readReply(client)).body, "ignored");
      assert.equal((await readReply(client)).body, "/outer");
    }
  }
});

Deno.test("an unread body that is large or broken closes the connection", async () => {
  await using server = mirror({
    do_POST() {
      return this.answer("ignored");
    },
  });
  const large = "x".repeat(2 ** 21);
  for (
    const request of [
      post("/", large),
      withChunks(chunk(large) + chunk("")),
      withChunks("?\r\n"),
    ]
  ) {
    const reply = await askLast(server, request + head("GET", "/next"));
    assert.equal(reply.body, "ignored");
  }
});

Deno.test("a read that the handler abandons never disturbs the next request", async () => {
  await using server = mirror({
    async do_POST() {
      this.answer("early");
      const ticks = Number(this.path.slice(1));
      const read = () => this.rfile.read().catch(() => {});
      if (ticks < 0) {
        let later = Promise.resolve();
        for (let i = ticks; i < 0; i++) later = later.then(() => {});
        return void later.then(read);
      }
      read();
      for (let i = 0; i < ticks; i++) await undefined;
    },
  });
  const body = chunk(head("GET", "/inner")).repeat(3) + chunk("");
  for (let ticks = -4; ticks < 6; ticks++) {
    const all = await exchange(
      server,
      head("POST", `/${ticks}`, CHUNKED) + body + head("GET", "/outer"),
    );
    assert.match(
      all.replace(/HTTP\/1\.1 200 .*?\r\n\r\n/gs, ""),
      /^early(\/outer)?$/,
    );
  }
});

Deno.test("a reader kept past its request can't read the next one", async () => {
  let kept;
  await using server = mirror({
    do_POST() {
      kept = this.rfile;
      return this.answer("");
    },
  });
  using client = await open(
    server,
    post("/", "body") + head("GET", "/a") + "GET /b",
  );
  await readReply(client);
  await readReply(client);
  assert.equal(await kept.read(), null);
  await client.send(" HTTP/1.0\r\n\r\n");
  assert.equal((await readReply(client)).body, "/b");
});

Deno.test("a client that expects 100 gets it once, when its body is read", async () => {
  await using server = mirror();
  using client = await open(server, head("POST", "/", EXPECT));
  assert.equal((await readHead(client)).raw, "HTTP/1.1 100 Continue\r\n\r\n");
  await client.send("hi" + head("GET", "/next"));
  assert.equal((await readReply(client)).body, "hi");
  assert.equal((await readReply(client)).body, "/next");
});

Deno.test("a success that comes before the read is preceded by the 100", async () => {
  await using server = mirror({
    async do_POST() {
      this.sendResponse(200);
      this.endHeaders();
      await this.rfile.readable.pipeTo(this.wfile.writable);
    },
  });
  using client = await open(server, head("POST", "/", EXPECT));
  assert.equal((await readHead(client)).status, 100);
  assert.equal((await readReply(await client.send("hi"))).body, "hi");
});

Deno.test("a refusal of an expected body sends no 100, and closes", async () => {
  await using server = mirror({
    async handleExpect100() {
      await undefined;
      this.sendError(413);
      return false;
    },
  });
  const reply = await askLast(server, head("POST", "/", EXPECT));
  assert.deepEqual([reply.status, reply.get("connection")], [413, "close"]);
});

Deno.test("an HTTP/1.0 client's expectation is ignored", async () => {
  await using server = mirror();
  const request = post("/", "hi", EXPECT).replace("1.1", "1.0");
  assert.equal((await ask(server, request)).body, "hi");
});

Deno.test("a shutdown closes idle connections, and lets a request finish", async () => {
  const began = new Events();
  await using server = mirror({
    async do_PUT() {
      began.push();
      await this.do_POST();
    },
  });
  using fresh = await Client.to(server);
  using idle = await open(server, head("GET", "/"));
  await readReply(idle);
  using busy = await open(server, head("PUT", "/", { "Content-Length": 2 }));
  await began.next();
  await server.shutdown();
  assert.deepEqual([await fresh.rest(), await idle.rest()], ["", ""]);
  const reply = await readReply(await busy.send("hi"));
  assert.deepEqual([reply.body, reply.get("connection")], ["hi", "close"]);
});

Deno.test("a body that is read to its end only after its request is never taken for whole", async () => {
  const kept = [];
  await using server = mirror({
    async do_POST() {
      if (this.path === "/some") await this.rfile.read(1);
      kept.push(this.rfile);
      await this.answer("");
    },
  });
  for (const path of ["/none", "/some"]) {
    using client = await open(
      server,
      post(path, "x".repeat(100_000)) + head("GET", "/"),
    );
    await readReply(client);
    await readReply(client);
    const rfile = kept.at(-1);
    for (
      const read of [
        () => rfile.readAll(),
        () => new Response(rfile.readable).text(),
      ]
    ) {
      await assert.rejects(read, /before the input had ended/);
    }
  }
});

Deno.test("an upload that a stop meets is read whole, or not at all", async () => {
  for (const [rest, drainTimeout] of [["dy", 60_000], ["", 20]]) {
    const started = Promise.withResolvers();
    await using server = mirror({
      do_POST() {
        const reading = new Response(this.rfile.readable).text();
        started.resolve({ reading });
        return reading.then((body) => this.answer(body));
      },
    }, { drainTimeout });
    using client = await open(server, post("/", "body").slice(0, -2));
    const { reading } = await started.promise;
    await server.shutdown();
    await client.send(rest);
    if (rest) assert.equal(await reading, "body");
    else await assert.rejects(reading);
  }
});
