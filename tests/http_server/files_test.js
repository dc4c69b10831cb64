import assert from "node:assert/strict";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { SimpleHTTPRequestHandler } from "../../http_server/mod.ts";
import { can, needs } from "../support/capabilities.js";
import { text } from "../support/client.js";
import { eventually, tempDir } from "../support/fixtures.js";
import { script } from "../support/process.js";
import { start } from "./servers.js";
import { ask, get, head, open, readHead, readReply, statusOf } from "./wire.js";

/** Whether the running test's servers use sendfile. */
let sendfile = false;

const site = (dir, members) =>
  start(SimpleHTTPRequestHandler, { directory: dir.path, ...members }, {
    sendfile,
  });

/** Runs a test on both of the paths that a large file can take. */
function test(name, fn) {
  Deno.test(name, () => (sendfile = false, fn()));
  Deno.test(
    `${name}, with sendfile`,
    needs("sendfile"),
    () => (sendfile = true, fn()),
  );
}

const MODIFIED = "Sun, 09 Sep 2001 01:46:40 GMT";
const EARLIER = "Sun, 09 Sep 2001 01:46:39 GMT";

function withDigits() {
  const dir = tempDir({ "a.txt": "0123456789", empty: "" });
  Deno.utimeSync(dir.at("a.txt"), 1e9, 1e9 + 0.5);
  return dir;
}

test("a file comes with its type, length and validators, and HEAD with the same", async () => {
  using dir = withDigits();
  await using server = site(dir);
  using client = await open(
    server,
    head("HEAD", "/a.txt") + head("GET", "/a.txt?v=1"),
  );
  const replies = [await readHead(client), await readReply(client)];
  assert.equal(replies[1].body, "0123456789");
  for (const { status, headers } of replies) {
    const { date: _date, server: _server, ...fields } = Object.fromEntries(
      headers,
    );
    assert.deepEqual([status, fields], [200, {
      "accept-ranges": "bytes",
      "content-length": "10",
      "content-type": "text/plain; charset=utf-8",
      "etag": replies[0].get("etag"),
      "last-modified": MODIFIED,
      "vary": "Accept-Encoding",
    }]);
    assert.match(fields.etag, /^"[!#-~]+"$/);
  }
});

test("what is not a file gets 404, and a file takes no POST", async () => {
  using dir = withDigits();
  using _socket = can("unixSockets")
    ? Deno.listen({ transport: "unix", path: dir.at("socket") })
    : null;
  await using server = site(dir);
  for (
    const path of [
      "/none",
      "/a.txt/",
      "/a.txt/b",
      "/socket",
      `/${"n".repeat(300)}`,
    ]
  ) {
    assert.equal(await statusOf(server, path), 404, path);
  }
  assert.equal((await ask(server, head("POST", "/a.txt"))).status, 501);
  await using homeless = site({ path: dir.at("none") });
  assert.equal(await statusOf(homeless, "/"), 404);
});

Deno.test(
  "a file that may not be read gets 403",
  { ignore: !can("fileModes") || Deno.uid() === 0 },
  async () => {
    using dir = withDigits();
    Deno.chmodSync(dir.at("a.txt"), 0);
    await using server = site(dir);
    assert.equal(await statusOf(server, "/a.txt"), 403);
  },
);

Deno.test("media types come from the table, after extensionsMap", () => {
  const handler = {
    extensionsMap: { ".md": "text/x-mine", "": "text/x-bare" },
  };
  for (
    const [name, type] of Object.entries({
      "a.HTML": "text/html; charset=utf-8",
      "a.mjs": "text/javascript; charset=utf-8",
      "a.wasm": "application/wasm",
      "a.svg": "image/svg+xml",
      "a.tar.gz": "application/gzip",
      "a.md": "text/x-mine",
      "html": "text/x-bare",
      "a.constructor": "application/octet-stream",
    })
  ) {
    assert.equal(
      SimpleHTTPRequestHandler.prototype.guessType.call(handler, name),
      type,
    );
  }
});

test("a folder is served by its first index page", async () => {
  using dir = tempDir({
    "index.html": "1",
    "index.htm": "2",
    "b/index.htm": "3",
    "b/index.html/x": "",
    "b/home.txt": "4",
  });
  await using server = site(dir);
  const top = await get(server, "/");
  assert.deepEqual([top.body, top.get("content-type")], [
    "1",
    "text/html; charset=utf-8",
  ]);
  assert.equal((await get(server, "/b/")).body, "3");
  await using other = site(dir, { indexPages: ["home.txt"] });
  assert.equal((await get(other, "/b/")).body, "4");
});

test("a folder without its slash redirects, with the query, and never to another host", async () => {
  using dir = tempDir({ "a b/x": "", "a.test/x": "" });
  if (can("anyFileName")) dir.write("\\a.test/x", "");
  await using server = site(dir);
  for (
    const [target, location] of [
      ["/a%20b?x=1&y=//z", "./a%20b/?x=1&y=//z"],
      ["//a.test", "./a.test/"],
      ["///a.test/%2e%2e/a.test", "./a.test/"],
      ["//a.test/..", "../../"],
      ...can("anyFileName") ? [["/\\a.test", "./%5Ca.test/"]] : [],
      ["http://b.test//a.test", "./a.test/"],
    ]
  ) {
    const reply = await get(server, target);
    assert.deepEqual([reply.status, reply.get("location")], [301, location]);
  }
});

test("a single range is served in each of its three forms", async () => {
  using dir = withDigits();
  await using server = site(dir);
  for (
    const [range, span, body] of [
      ["2-4", "2-4", "234"],
      ["0-0", "0-0", "0"],
      ["7-", "7-9", "789"],
      ["-2", "8-9", "89"],
      ["-99", "0-9", "0123456789"],
      [`8-${"9".repeat(400)}`, "8-9", "89"],
    ]
  ) {
    const reply = await get(server, "/a.txt", { Range: `bytes=${range}` });
    assert.deepEqual([reply.status, reply.get("content-range"), reply.body], [
      206,
      `bytes ${span}/10`,
      body,
    ]);
  }
});

test("a range outside the file gets 416, and one that isn't understood is ignored", async () => {
  using dir = withDigits();
  await using server = site(dir);
  for (
    const [path, range, size] of [["/a.txt", "10-", 10], ["/a.txt", "-0", 10], [
      "/empty",
      "0-",
      0,
    ]]
  ) {
    const reply = await get(server, path, { Range: `bytes=${range}` });
    assert.deepEqual([reply.status, reply.get("content-range")], [
      416,
      `bytes */${size}`,
    ]);
  }
  for (
    const Range of [
      "bytes=4-2",
      "bytes=-",
      "bytes=0-1,3-4",
      "lines=0-1",
      "bytes=a-",
    ]
  ) {
    assert.equal(await statusOf(server, "/a.txt", { Range }), 200, Range);
  }
  assert.equal(await statusOf(server, "/empty", { Range: "bytes=-1" }), 200);
  assert.equal(
    (await ask(server, head("HEAD", "/a.txt", { Range: "bytes=0-1" }))).status,
    200,
  );
});

test("conditions are weighed in the order of RFC 9110 §13.2.2", async () => {
  using dir = withDigits();
  await using server = site(dir);
  const etag = (await get(server, "/a.txt")).get("etag");
  const Range = "bytes=0-1";
  for (
    const [status, fields] of [
      [304, { "If-None-Match": `"x", ${etag}` }],
      [304, { "If-None-Match": `W/${etag}` }],
      [304, { "If-None-Match": "*", Range }],
      [200, { "If-None-Match": '"x"', "If-Modified-Since": MODIFIED }],
      [304, { "If-Modified-Since": MODIFIED }],
      [304, { "If-Modified-Since": "Sunday, 09-Sep-01 01:46:40 GMT" }],
      [304, { "If-Modified-Since": "Sun Sep  9 01:46:40 2001" }],
      [200, { "If-Modified-Since": "Sun Sep  9 01:46:39 2001" }],
      [200, { "If-Modified-Since": EARLIER }],
      [200, { "If-Modified-Since": "2030" }],
      [200, { "If-Modified-Since": "Sun, 09 Sep 2001 01:46:40 CET" }],
      [200, { "If-Match": etag, "If-Unmodified-Since": EARLIER }],
      [200, { "If-Match": "*" }],
      [412, { "If-Match": `W/${etag}` }],
      [412, { "If-Match": '"x"', "If-None-Match": etag }],
      [200, { "If-Unmodified-Since": MODIFIED }],
      [412, { "If-Unmodified-Since": EARLIER }],
      [206, { Range, "If-Range": etag }],
      [206, { Range, "If-Range": MODIFIED }],
      [200, { Range, "If-Range": `W/${etag}` }],
      [200, { Range, "If-Range": EARLIER }],
      [200, { Range: "bytes=99-", "If-Range": '"x"' }],
    ]
  ) {
    const reply = await get(server, "/a.txt", fields);
    assert.equal(reply.status, status, JSON.stringify(fields));
    if (status === 304) assert.equal(reply.get("etag"), etag);
  }
});

test("Last-Modified is never in the future", async () => {
  using dir = withDigits();
  Deno.utimeSync(dir.at("a.txt"), 4e9, 4e9);
  await using server = site(dir);
  const reply = await get(server, "/a.txt");
  assert.ok(
    Date.parse(reply.get("last-modified")) <= Date.parse(reply.get("date")),
  );
});

test("a cached file is served afresh when it changes, even to the same size and date", async () => {
  using dir = withDigits();
  await using server = site(dir);
  // Only a file that has been left alone for a while is cached.
  const { now } = Date;
  Date.now = () => now() + 10_000;
  using _clock = { [Symbol.dispose]: () => Date.now = now };
  const before = await get(server, "/a.txt");
  assert.equal(
    (await get(server, "/a.txt", { Range: "bytes=1-2" })).body,
    "12",
  );
  const changed = () => Deno.statSync(dir.at("a.txt")).ctime.getTime();
  const first = changed();
  await eventually(() => {
    Deno.utimeSync(dir.write("a.txt", "abcdefghij"), 1e9, 1e9 + 0.5);
    return changed() !== first;
  });
  const after = await get(server, "/a.txt", {
    "If-None-Match": before.get("etag"),
  });
  assert.equal(after.body, "abcdefghij");
  Deno.removeSync(dir.at("a.txt"));
  assert.equal(await statusOf(server, "/a.txt"), 404);
});

test("a compressed neighbour is sent to a client that takes it", async () => {
  using dir = tempDir({
    "a.css": "plain",
    "a.css.br": brotliCompressSync("plain"),
    "a.css.gz": gzipSync("plain"),
  });
  await using server = site(dir);
  const etags = new Set();
  for (
    const [accepted, coding, suffix] of [
      ["gzip, br", "br", ".br"],
      ["gzip, br;q=0", "gzip", ".gz"],
      ["zstd", null, ""],
    ]
  ) {
    const reply = await get(server, "/a.css", { "Accept-Encoding": accepted });
    assert.deepEqual(
      [
        reply.body,
        reply.get("content-encoding"),
        reply.get("content-type"),
        reply.get("vary"),
      ],
      [
        text(Deno.readFileSync(dir.at(`a.css${suffix}`))),
        coding,
        "text/css; charset=utf-8",
        "Accept-Encoding",
      ],
    );
    etags.add(reply.get("etag"));
  }
  assert.equal(etags.size, 3);
  const direct = await get(server, "/a.css.gz", { "Accept-Encoding": "gzip" });
  assert.equal(direct.get("content-encoding"), null);
});

test("a neighbour that is older than its file is passed over", async () => {
  using dir = tempDir({ "a.css": "new", "a.css.gz": "old" });
  Deno.utimeSync(dir.at("a.css.gz"), 1e9, 1e9);
  await using server = site(dir);
  assert.equal(
    (await get(server, "/a.css", { "Accept-Encoding": "gzip" })).body,
    "new",
  );
});

test("a large file arrives intact, whole or in part, and is closed", async () => {
  const content = Array.from({ length: 200_000 }, (_, i) => i).join();
  using dir = tempDir({ big: content });
  await using server = site(dir);
  assert.ok((await get(server, "/big")).body === content);
  const part = await get(server, "/big", { Range: "bytes=70001-700000" });
  assert.ok(part.body === content.slice(70_001, 700_001));
  assert.equal(await statusOf(server, "/big", { "If-None-Match": "*" }), 304);
  assert.equal(
    await statusOf(server, "/big", { Range: "bytes=9999999-" }),
    416,
  );
});

function withSparseFile(size) {
  const dir = tempDir({ big: "" });
  Deno.truncateSync(dir.at("big"), size);
  return dir;
}

test("a large file is sent in constant memory", async () => {
  const size = 2 ** 29;
  using dir = withSparseFile(size);
  await using child = script(`
    import * as http from "@batteries/net/http_server";
    class Handler extends http.SimpleHTTPRequestHandler {
      directory = ${JSON.stringify(dir.path)};
      async do_GET() {
        const before = Deno.memoryUsage().rss;
        await super.do_GET();
        console.log("grew", Deno.memoryUsage().rss - before, "bytes");
      }
    }
    const server = new http.HTTPServer({ port: 0 }, Handler, { sendfile: ${sendfile} });
    console.log("127.0.0.1:" + server.serverPort + "/");
    await server.serveForever();
  `);
  using client = await open(await child.address(), "GET /big HTTP/1.0\r\n\r\n");
  await readHead(client);
  let received = client.buffer.length;
  const block = new Uint8Array(2 ** 20);
  for (let read; (read = await client.conn.read(block));) received += read;
  assert.equal(received, size);
  const [, growth] = await child.match(/grew (\S+) bytes/);
  assert.ok(Number(growth) < size / 8, growth);
});

test("a download that is abandoned is no error", async () => {
  using dir = withSparseFile(2 ** 28);
  await using server = site(dir);
  {
    using client = await open(server, head("GET", "/big"));
    await readHead(client);
  }
  await server[Symbol.asyncDispose]();
  assert.deepEqual(server.errors.all, []);
});

test("a file that shrinks while it is sent closes the connection", async () => {
  using dir = withSparseFile(2 ** 28);
  await using server = site(dir);
  using client = await open(server, head("GET", "/big"));
  await readHead(client);
  Deno.truncateSync(dir.at("big"), 0);
  assert.ok((await client.rest()).length < 2 ** 28);
  assert.match(
    (await server.errors.next()).error.message,
    /short of|has shrunk/,
  );
});

test("a redirect holds under a prefix, and after a handler rewrote the path", async () => {
  using dir = tempDir({ "a/b/x": "" });
  await using server = site(dir, {
    do_GET() {
      this.path = this.path.replace("/old/name", "/a/b").replace("/v1", "");
      return SimpleHTTPRequestHandler.prototype.do_GET.call(this);
    },
  });
  for (
    const [path, result] of [["/a/b", "/a/b/"], ["/v1/a", "/v1/a/"], [
      "/old/name",
      "/a/b/",
    ]]
  ) {
    const location = (await get(server, path)).get("location");
    assert.equal(
      new URL(location, `http://test/files${path}`).pathname,
      `/files${result}`,
    );
  }
});

test("a file that exists only compressed goes to a client that takes it", async () => {
  const long = Array.from({ length: 50_000 }, (_, i) => `é${i * 7919}`).join();
  using dir = tempDir({
    "a.js.gz": gzipSync(long),
    "b.css.br": brotliCompressSync(long, { params: { 1: 1 } }),
    "index.html.gz": gzipSync("<meta charset=euc-kr>"),
    "secret.gz": "",
  });
  await using server = site(dir, {
    mayServe: (path) => !path.endsWith("secret"),
  });
  const fields = { "Accept-Encoding": "gzip, br" };
  for (
    const [path, coding, type] of [
      ["/a.js", "gzip", "text/javascript; charset=utf-8"],
      ["/b.css", "br", "text/css; charset=utf-8"],
      ["/", "gzip", "text/html"],
    ]
  ) {
    const reply = await get(server, path, fields);
    assert.deepEqual(
      [reply.get("content-encoding"), reply.get("content-type")],
      [coding, type],
    );
  }
  assert.equal(await statusOf(server, "/a.js"), 404);
  assert.equal(await statusOf(server, "/secret", fields), 404);
});

test("a large file passes through the process only without sendfile", async () => {
  const size = 10_000_000;
  using dir = withSparseFile(size);
  await using server = site(dir);
  const { read } = Deno.FsFile.prototype;
  let copied = 0;
  Deno.FsFile.prototype.read = function (into) {
    copied += into.length;
    return read.call(this, into);
  };
  using _spy = { [Symbol.dispose]: () => Deno.FsFile.prototype.read = read };
  assert.equal((await get(server, "/big")).body.length, size);
  assert.equal(
    (await get(server, "/big", { Range: "bytes=1-" })).body.length,
    size - 1,
  );
  // With sendfile, a little is copied whenever the socket is full.
  assert.ok(sendfile ? copied < size : copied === 2 * size - 1, `${copied}`);
});

test("a subclass's own wfile sees a large file's bytes", async () => {
  using dir = withSparseFile(1_000_000);
  let seen = 0;
  class Counting extends SimpleHTTPRequestHandler {
    directory = dir.path;
    get wfile() {
      return {
        write: (bytes) => (seen += bytes.length, super.wfile.write(bytes)),
      };
    }
  }
  await using server = start(Counting, {}, { sendfile });
  assert.deepEqual([(await get(server, "/big")).body.length, seen], [1e6, 1e6]);
});
