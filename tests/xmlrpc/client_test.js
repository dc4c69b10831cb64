import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { getCaller, loads, ServerProxy } from "../../xmlrpc/mod.ts";
import { needs } from "../support/capabilities.js";
import { makeCertificate } from "../support/certificate.js";
import { text } from "../support/client.js";
import { freePort, tempDir } from "../support/fixtures.js";
import { script } from "../support/process.js";
import { rpcServer } from "../support/xmlrpc.js";
import { FIVE, ok, puppet } from "./puppet.js";

Deno.test("a call has a length, auth and headers, and keeps cookies and connection", async () => {
  using server = puppet();
  using proxy = new ServerProxy(`http://ada:p%40ss:w@${server.host}`, {
    headers: { "X-Extra": "1", Cookie: "own=1" },
  });
  const first = proxy.call("a", "é");
  const { client, request } = await server.answer(
    ok(
      "Set-Cookie: a=1; Expires=Fri, 01 Jan 2100 00:00:00 GMT\r\nSet-Cookie: b=2\r\n",
    ),
  );
  assert.equal(await first, 5);
  const [head, body] = request.split("\r\n\r\n");
  assert.match(head, /^POST \/RPC2 HTTP\/1\.1\r\n/);
  for (
    const field of [
      `Content-Length: ${body.length}`,
      `Authorization: Basic ${btoa("ada:p@ss:w")}`,
      `Host: ${server.host}`,
      "X-Extra: 1",
    ]
  ) assert.ok(head.split("\r\n").includes(field), field);
  for (const cookies of ["own=1; a=1; b=2", "own=1; a=1"]) {
    const [{ request }] = await Promise.all([
      server.answer(ok("Set-Cookie: b=; Max-Age=0\r\n"), client),
      proxy.call("a"),
    ]);
    assert.equal(/Cookie: (.*)/.exec(request)[1], cookies);
  }
});

Deno.test("a call is never sent twice, though a kept connection fails", async () => {
  using server = puppet();
  using proxy = new ServerProxy(`http://${server.host}/`);
  const [{ client }] = await Promise.all([
    server.answer(ok()),
    proxy.call("a"),
  ]);
  const lost = assert.rejects(proxy.call("transfer"), /may have run/);
  await server.answer("", client);
  client.conn.close();
  await lost;
  const [{ request }] = await Promise.all([
    server.answer(ok()),
    proxy.call("next"),
  ]);
  assert.match(request, /next/);
  assert.equal(server.clients.all.length, 2);
});

Deno.test("a connection that the server has closed is not used", async () => {
  using server = puppet();
  using proxy = new ServerProxy(`http://${server.host}`);
  for (let i = 0; i < 3; i++) {
    const [{ client }, result] = await Promise.all([
      server.answer(ok()),
      proxy.call("a"),
    ]);
    assert.equal(result, 5);
    await client.conn.closeWrite();
    await client.rest();
  }
});

Deno.test("replies may be chunked, ended by a close, compressed or late", async () => {
  using server = puppet();
  using proxy = new ServerProxy(`http://${server.host}`);
  const close = "Connection: close\r\n";
  for (
    const output of [
      `HTTP/1.1 200 OK\r\n${close}Transfer-Encoding: chunked\r\n\r\n` +
      `${FIVE.length.toString(16)}\r\n${FIVE}\r\n0\r\n\r\n`,
      `HTTP/1.0 200 OK\n\n${FIVE}`,
      ok(`${close}Content-Encoding: gzip\r\n`, text(gzipSync(FIVE))),
      `HTTP/1.1 100 Continue\r\n\r\n${ok(close)}`,
    ]
  ) {
    const result = proxy.call("a");
    await (await server.answer(output)).client.conn.closeWrite();
    assert.equal(await result, 5);
  }
});

Deno.test("what is no reply is a ProtocolError, without the password", async () => {
  using server = puppet();
  using proxy = new ServerProxy(
    `http://ada:hunter2@${server.host}/x?key=hunter2`,
    {
      maxSize: 1000,
    },
  );
  const close = "Connection: close\r\n";
  const page = `<html>Wrong: hunter2 ${btoa("ada:hunter2")}</html>`;
  const cases = [
    [ok("", page, "401 No"), {
      status: 401,
      body: "<html>Wrong: *** ***</html>",
    }],
    [ok(close, page), {
      name: "ProtocolError",
      status: 200,
      message: /<html>/,
    }],
    [ok("Location: /y\r\n", "", "302 Found"), {
      status: 302,
      url: `http://${server.host}/x`,
    }],
    ["SSH-2.0-hunter2\r\n", { name: "ProtocolError", status: 0 }],
    [ok(close, "x".repeat(1001)), { name: "LimitError" }],
    [
      ok(
        `${close}Content-Encoding: gzip\r\n`,
        text(gzipSync("x".repeat(1001))),
      ),
      { message: /maxSize/ },
    ],
  ];
  for (const [output, expected] of cases) {
    const result = proxy.call("a");
    await Promise.all([
      server.answer(output),
      assert.rejects(result, expected),
    ]);
    assert.doesNotMatch(Deno.inspect(await result.catch((e) => e)), /hunter2/);
  }
  for (
    const url of [
      "ftp://a:hunter2@x/",
      "http://a:hunter2/b@x/",
      "http://a:/hunter2@x/",
      "hunter2",
    ]
  ) {
    assert.throws(
      () => new ServerProxy(url),
      /^TypeError: Invalid URL(?!.*hunter2)/,
    );
  }
  await assert.rejects(
    new ServerProxy(`http://a:hunter2@127.0.0.1:${freePort()}`).call("a"),
    /^ConnectionRefused: Cannot connect to 127(?!.*hunter2)/,
  );
});

Deno.test("a timeout or a signal ends a call, and one that waits its turn", async () => {
  using server = puppet();
  const all = new AbortController();
  using proxy = new ServerProxy(`http://${server.host}`, {
    maxConnections: 1,
    signal: all.signal,
  });
  const running = assert.rejects(proxy.call("a"), /enough/);
  const { client } = await server.answer("HTTP/1.1 200 OK\r\n");
  await assert.rejects(proxy.request("b", [], { timeout: 10 }), {
    name: "TimeoutError",
  });
  all.abort(new Error("enough"));
  await running;
  await assert.rejects(proxy.call("c"), /enough/);
  assert.equal(await client.rest(), "");
  assert.equal(server.clients.all.length, 1);
});

async function checkScgi(server, url) {
  const result = new ServerProxy(url).methods.system.client_version();
  const { request, client } = await server.answer(
    `Status: 200 OK\r\n\r\n${FIVE}`,
  );
  client.conn.close();
  assert.equal(await result, 5);
  const [, size, rest] = /^(\d+):(.*)$/s.exec(request);
  const body = rest.slice(+size + 1);
  assert.equal(rest[size], ",");
  assert.ok(rest.startsWith(`CONTENT_LENGTH\0${body.length}\0SCGI\x001\0`));
  assert.equal(loads(body).methodName, "system.client_version");
}

Deno.test("SCGI works over TCP", async () => {
  using tcp = puppet();
  await checkScgi(tcp, `scgi://${tcp.host}`);
});

Deno.test(
  "SCGI and HTTP work over a Unix socket",
  needs("unixSockets"),
  async () => {
    using dir = tempDir();
    using unix = puppet({ path: dir.at("a b") });
    await checkScgi(unix, `scgi://${dir.at("a b")}`);
    using proxy = new ServerProxy(`unix://a:b@${dir.at("a%20b")}`);
    const [{ request }] = await Promise.all([
      unix.answer(ok()),
      proxy.call("a"),
    ]);
    assert.match(request, /^POST \/RPC2 [^]*Basic YTpi/);
  },
);

Deno.test(
  "a Unix socket's URL is refused at once on Windows",
  needs("windows"),
  () => {
    for (const url of ["unix:///a.sock", "scgi:///a.sock"]) {
      assert.throws(() => new ServerProxy(url), /Unix.*Windows/);
    }
  },
);

Deno.test("HTTPS checks the certificate, and gzip works both ways", async () => {
  const tls = await makeCertificate();
  await using server = rpcServer({ tls });
  server.registerFunction(
    (s) => s + getCaller().headers.get("content-encoding"),
    "coding",
  );
  const url = server.url.replace("http", "https");
  using proxy = new ServerProxy(url, { caCerts: [tls.cert], gzip: true });
  const long = "é".repeat(5000);
  assert.equal(await proxy.call("coding", long), `${long}gzip`);
  assert.equal(await proxy.call("coding", ""), "null");
  await assert.rejects(
    new ServerProxy(url).call("add", 1, 2),
    /Cannot connect.*certificate/,
  );
});

Deno.test("many calls at once share a bounded set of connections", async () => {
  await using server = rpcServer();
  server.registerFunction(() => getCaller().clientAddress.port, "port");
  using proxy = new ServerProxy(server.url, { maxConnections: 4 });
  const ports = await Promise.all(
    Array.from({ length: 200 }, () => proxy.call("port")),
  );
  assert.equal(new Set(ports).size, 4);
  assert.equal(await proxy.methods, proxy.methods);
});

Deno.test("a script ends though it never closed its client", async () => {
  await using server = rpcServer();
  await using child = script(`
    import { ServerProxy } from "${import.meta.resolve("../../xmlrpc/mod.ts")}";
    const proxy = new ServerProxy("${server.url}");
    console.log(await proxy.call("add", await proxy.call("add", 1, 2), 3));
    Deno.unrefTimer(setTimeout(() => console.log("kept alive"), 2000));`);
  assert.equal((await child.done).stdout, "6\n");
});

Deno.test("a refusal that comes while a large call is being sent is read", async () => {
  using server = puppet();
  const result = new ServerProxy(`http://${server.host}`).call(
    "a",
    "x".repeat(20_000_000),
  );
  const client = await server.clients.next();
  await client.until("\r\n\r\n");
  await client.send(ok("", "no", "401 No"));
  client.conn.close();
  await assert.rejects(result, { name: "ProtocolError", status: 401 });
});
