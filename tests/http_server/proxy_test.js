// The upstream is a bare socket, so that each test sees and writes every byte.
import assert from "node:assert/strict";
import { makeCertificate } from "../support/certificate.js";
import { Client } from "../support/client.js";
import { tempDir } from "../support/fixtures.js";
import { batteries } from "../support/process.js";
import { site } from "./servers.js";
import {
  chunk,
  CHUNKED,
  get,
  head,
  open,
  post,
  readChunk,
  readHead,
  readReply,
  statusOf,
} from "./wire.js";

const OK = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";

function upstream() {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return {
    url: `http://127.0.0.1:${listener.addr.port}`,
    /** The next connection, with the `lines` of its request's head. */
    async accept() {
      const peer = new Client(await listener.accept());
      const lines = (await peer.until("\r\n\r\n")).trim().split("\r\n");
      return Object.assign(peer, { lines });
    },
    [Symbol.dispose]: () => listener[Symbol.dispose](),
  };
}

/** Runs `fn` with a site that passes /api on. No error may reach the server. */
function test(name, fn, members) {
  Deno.test(name, async () => {
    using dir = tempDir({ "index.html": "app" });
    using api = upstream();
    const proxyByPrefix = { "/api": api.url };
    await using server = site(dir, { spa: true, proxyByPrefix, ...members });
    await fn(server, api);
    await server[Symbol.asyncDispose]();
    assert.deepEqual(server.errors.all, []);
  });
}

test(
  "a prefix matches whole segments, and the target goes on as it came",
  async (server, api) => {
    for (
      const target of [
        "/api",
        "/api?a=/",
        "/api/a%2Fb//./c?d=%20+",
        "/api/%E9%zz",
        "/api/@a.test",
      ]
    ) {
      const reply = get(server, target);
      using peer = await api.accept();
      assert.equal(peer.lines[0], `GET ${target} HTTP/1.1`);
      await peer.send(OK);
      assert.equal((await reply).body, "ok");
    }
    for (
      const target of [
        "/apix",
        "/x/api",
        "/api/../x",
        "/api/%2e%2e/x",
        "/x/../api",
        "//api",
      ]
    ) {
      assert.equal((await get(server, target)).body, "app", target);
    }
  },
);

test(
  "fields of one hop are dropped both ways, and X-Forwarded-* are ours",
  async (server, api) => {
    const reply = get(server, "http://a.test/api", {
      Connection: "Hop, Host, X-Forwarded-For",
      Hop: "1",
      TE: "trailers",
      Upgrade: "websocket",
      "Proxy-Authorization": "x",
      "X-Forwarded-For": "posing",
      X_Forwarded_For: "posing",
      Forwarded: "for=posing",
      Cookie: "a=\xe9",
    });
    using peer = await api.accept();
    assert.deepEqual(peer.lines, [
      "GET /api HTTP/1.1",
      "Host: a.test",
      "X-Forwarded-For: 127.0.0.1",
      "X-Forwarded-Host: a.test",
      "X-Forwarded-Proto: http",
      "cookie: a=\xe9",
    ]);
    await peer.send(
      "HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.0 404 Lost\r\nConnection: close, hop\r\nHop: 1\r\n" +
        "Set-Cookie: a=1\r\nSet-Cookie: b=2\r\nContent-Encoding: gzip\r\n\r\nraw",
    );
    await peer.conn.closeWrite();
    const { line, headers, body } = await reply;
    assert.deepEqual(
      [
        line,
        body,
        headers.getSetCookie(),
        ...["hop", "connection", "content-encoding"].map((name) =>
          headers.get(name)
        ),
      ],
      ["HTTP/1.1 404 Lost", "raw", ["a=1", "b=2"], null, null, "gzip"],
    );
  },
);

test("bodies stream both ways at once", async (server, api) => {
  using client = await open(server, head("PUT", "/api", CHUNKED) + chunk("a"));
  using peer = await api.accept();
  assert.equal(await readChunk(peer), "a");
  await peer.send(
    `HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n${chunk("b")}`,
  );
  await readHead(client);
  assert.equal(await readChunk(client), "b");
  await client.send(chunk("c") + chunk(""));
  assert.deepEqual([await readChunk(peer), await readChunk(peer)], ["c", ""]);
  await peer.send(chunk(""));
  assert.equal(await readChunk(client), "");
});

test(
  "an upstream that says yes early still gets the whole body",
  async (server, api) => {
    const body = "x".repeat(3_000_000);
    using client = await open(
      server,
      head("PUT", "/api", { "Content-Length": body.length }),
    );
    using peer = await api.accept();
    await peer.send(OK);
    assert.equal((await readReply(client)).body, "ok");
    const [received] = await Promise.all([peer.rest(), client.send(body)]);
    assert.ok(received === body);
  },
);

test(
  "a refusal arrives though the upstream has closed during the upload",
  async (server, api) => {
    using client = await open(server, "");
    const sent = client.send(post("/api", "x".repeat(20_000_000))).catch(
      () => {},
    );
    {
      using peer = await api.accept();
      await peer.send("HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n");
    }
    assert.equal((await readReply(client)).status, 413);
    await sent;
  },
);

test(
  "HEAD and 304 keep their length, and wait for no body",
  async (server, api) => {
    using client = await open(server, "");
    for (const [verb, status] of [["HEAD", 200], ["GET", 304]]) {
      await client.send(head(verb, "/api"));
      using peer = await api.accept();
      await peer.send(`HTTP/1.1 ${status} X\r\nContent-Length: 7\r\n\r\n`);
      assert.equal((await readHead(client)).get("content-length"), "7");
    }
  },
);

test(
  "an upgrade passes through, with early bytes and a half-close",
  async (server, api) => {
    const fields = { Connection: "keep-alive, Upgrade", Upgrade: "echo" };
    using client = await open(server, `${head("GET", "/api", fields)}a`);
    using peer = await api.accept();
    assert.deepEqual(peer.lines.slice(2, 4), [
      "Connection: Upgrade",
      "Upgrade: echo",
    ]);
    await peer.send(
      "HTTP/1.1 101 OK\r\nConnection: upgrade\r\nUpgrade: echo\r\n\r\nb",
    );
    const { status, get } = await readHead(client);
    assert.deepEqual([status, get("upgrade"), await client.take(1)], [
      101,
      "echo",
      "b",
    ]);
    await client.conn.closeWrite();
    assert.equal(await peer.rest(), "a");
    await (await peer.send("c")).conn.closeWrite();
    assert.equal(await client.rest(), "c");
  },
);

test("a stop ends an idle tunnel", async (server, api) => {
  using client = await open(
    server,
    head("GET", "/api", { Connection: "Upgrade", Upgrade: "a" }),
  );
  using peer = await api.accept();
  await peer.send("HTTP/1.1 101 OK\r\nUpgrade: a\r\n\r\n");
  await readHead(client);
  await server.shutdown();
  assert.deepEqual([await peer.rest(), await client.rest()], ["", ""]);
});

test(
  "an upstream that fails gives 502, or a reply that can't pass for whole",
  async (server, api) => {
    for (const answer of ["", "SSH-2.0\r\n", "HTTP/1.1 101 Unasked\r\n\r\n"]) {
      const status = statusOf(server, "/api");
      using peer = await api.accept();
      await (await peer.send(answer)).conn.closeWrite();
      assert.equal(await status, 502, answer);
    }
    using client = await open(server, head("GET", "/api"));
    using peer = await api.accept();
    await peer.send(
      `HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n${chunk("a")}`,
    );
    await peer.conn.closeWrite();
    await readHead(client);
    assert.equal(await client.rest(), chunk("a"));
    api[Symbol.dispose]();
    assert.equal(await statusOf(server, "/api"), 502);
    assert.ok(server.log.all.some((line) => /Cannot connect/.test(line[2])));
  },
);

test(
  "a silent upstream gives 504, but a slow client is not its fault",
  async (server, api) => {
    using slow = await open(server, post("/api", "ab").slice(0, -1));
    using patient = await api.accept();
    const status = statusOf(server, "/api");
    using silent = await api.accept();
    assert.deepEqual([await status, await silent.rest()], [504, ""]);
    await slow.send("b");
    assert.equal(await patient.take(2), "ab");
    await patient.send(OK);
    assert.equal((await readReply(slow)).body, "ok");
  },
  { proxySilenceTimeout: 700 },
);

test(
  "a body that is cut short is never passed on as whole",
  async (server, api) => {
    using client = await open(
      server,
      head("PUT", "/api", CHUNKED) + chunk("a"),
    );
    using peer = await api.accept();
    await readChunk(peer);
    await client.conn.closeWrite();
    assert.equal(await peer.rest(), "");
    assert.equal((await readReply(client)).status, 400);
  },
);

test("the login comes before the proxy", async (server) => {
  assert.equal(await statusOf(server, "/api"), 401);
}, { auth: { username: "u", password: "p" } });

Deno.test("--proxy is repeatable, and the longest prefix wins", async () => {
  using dir = tempDir();
  using all = upstream();
  using some = upstream();
  await using command = batteries(
    ["http", 0, "--proxy", `/a/b/=${some.url}/`, "--proxy", `/=${all.url}`],
    { cwd: dir.path },
  );
  for (const [path, api] of [["/a/b", some], ["/a/bc", all]]) {
    const status = statusOf(await command.address(), path);
    using peer = await api.accept();
    await peer.send(OK);
    assert.equal(await status, 200);
  }
});

test(
  "an event stream may be silent, until its client leaves",
  async (server, api) => {
    using client = await open(server, head("GET", "/api"));
    using peer = await api.accept();
    await peer.send(
      "HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n",
    );
    await readHead(client);
    assert.equal(await statusOf(server, "/api"), 504);
    await peer.send("data: a");
    assert.equal(await readChunk(client), "data: a");
    await client.conn.closeWrite();
    assert.equal(await peer.rest(), "");
  },
  { proxySilenceTimeout: 700 },
);

Deno.test("an https upstream is reached under its own name, if it is trusted", async () => {
  const tls = await makeCertificate();
  using dir = tempDir({ cert: tls.cert });
  await using api = Deno.serve(
    { ...tls, hostname: "127.0.0.1", port: 0, onListen() {} },
    (request) => new Response(request.headers.get("host")),
  );
  const host = `127.0.0.1:${api.addr.port}`;
  const args = ["http", 0, "--proxy", `/=https://${host}`];
  await using trusting = batteries(args, {
    cwd: dir.path,
    env: { DENO_CERT: dir.at("cert") },
  });
  assert.equal((await get(await trusting.address(), "/")).body, host);
  await using wary = batteries(args, { cwd: dir.path });
  assert.equal(await statusOf(await wary.address(), "/"), 502);
  await wary.match(/unknown authority.*DENO_CERT/);
});
