import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { Hono } from "hono";
import { setCookie } from "hono/cookie";
import { streamSSE } from "hono/streaming";
import { CGIHTTPRequestHandler, fetchHandler } from "../../http_server/mod.ts";
import { start } from "../http_server/servers.js";
import { get, urlOf } from "../http_server/wire.js";
import { makeCertificate } from "../support/certificate.js";
import { exchange } from "../support/client.js";
import { tempDir } from "../support/fixtures.js";
import { has, run } from "../support/process.js";

const withCurl = { ignore: !has("curl", "--version") };
const withPython = { ignore: !has("python3", "--version") };
const withGit = { ignore: !has("git", "--version") };

const BLOB = randomBytes(3_000_000);
const ECHO = `#!/bin/sh
printf 'Content-Type: text/plain\\nLength: %s\\n\\n' "$CONTENT_LENGTH"
cat
`;

const files = () =>
  tempDir({ "a & b.txt": "hello", "blob": BLOB, "cgi-bin/echo": ECHO });

const site = (dir, members, options) =>
  start(CGIHTTPRequestHandler, { directory: dir.path, ...members }, options);

const curl = (dir, ...args) =>
  run("curl", ["-q", "-fsS", "--noproxy", "*", ...args], { cwd: dir.path });

const assertBlob = (dir, name) =>
  assert.ok(BLOB.equals(Deno.readFileSync(dir.at(name))));

Deno.test(
  "curl downloads a file, and follows a listing's link",
  withCurl,
  async () => {
    using dir = files();
    await using server = site(dir);
    const [, link] = /href="([^"]*)">a &amp; b\.txt</.exec(
      await curl(dir, urlOf(server)),
    );
    assert.equal(await curl(dir, urlOf(server, `/${link}`)), "hello");
    await curl(dir, "-o", "copy", urlOf(server, "/blob"));
    assertBlob(dir, "copy");
  },
);

Deno.test("curl resumes a download", withCurl, async () => {
  using dir = files();
  await using server = site(dir);
  dir.write("copy", BLOB.subarray(0, 1_000_000));
  const report = ["-w", "%{http_code} %{size_download}"];
  assert.equal(
    await curl(dir, "-C", "-", "-o", "copy", ...report, urlOf(server, "/blob")),
    "206 2000000",
  );
  assertBlob(dir, "copy");
});

Deno.test(
  "curl posts to a CGI script, over TLS and with a login",
  withCurl,
  async () => {
    const tls = await makeCertificate();
    using dir = files();
    await using server = site(dir, { auth: { username: "u", password: "p" } }, {
      tls,
    });
    const url = urlOf(server, "/cgi-bin/echo").replace("http", "https");
    assert.equal(
      await curl(
        dir,
        "--cacert",
        dir.write("cert", tls.cert),
        "--anyauth",
        "-u",
        "u:p",
        "-d",
        "a=1",
        url,
      ),
      "a=1",
    );
  },
);

Deno.test("curl uploads in chunks, after a 100", withCurl, async () => {
  using dir = files();
  await using server = site(dir);
  const fields = [
    "-H",
    "Transfer-Encoding: chunked",
    "-H",
    "Expect: 100-continue",
  ];
  const heads = await curl(
    dir,
    "-T",
    "blob",
    ...fields,
    "-D",
    "-",
    "-o",
    "copy",
    urlOf(server, "/cgi-bin/echo"),
  );
  assert.match(heads, /^HTTP\/1\.1 100 .* 200 .*length: 3000000\r/s);
  assertBlob(dir, "copy");
});

Deno.test("garbage gets 400, and the next client is served", async () => {
  using dir = files();
  await using server = site(dir);
  assert.match(
    await exchange(server, "\0\xff garbage\r\n\r\n"),
    /^HTTP\/1\.1 400 /,
  );
  assert.equal(
    await (await fetch(urlOf(server, "/a & b.txt"))).text(),
    "hello",
  );
});

Deno.test(
  "Python's http.client does it all on one connection",
  withPython,
  async () => {
    using dir = files();
    await using server = site(dir);
    const program = `
import http.client, sys
client = http.client.HTTPConnection("127.0.0.1", int(sys.argv[1]))
client.connect()
client.auto_open = False
def show(*args, **options):
    client.request(*args, **options)
    reply = client.getresponse()
    print(reply.status, reply.read()[:9].decode())
    return reply
path = "/a%20%26%20b.txt"
etag = show("GET", path).getheader("ETag")
show("HEAD", path)
show("GET", path, headers={"If-None-Match": etag})
show("GET", path, headers={"Range": "bytes=-2"})
show("GET", "/none")
show("POST", "/cgi-bin/echo", iter([b"in ", b"chunks"]))
`;
    assert.equal(
      await run("python3", ["-c", program, server.serverPort]),
      "200 hello\n200 \n304 \n206 lo\n404 <!DOCTYPE\n200 in chunks\n",
    );
  },
);

Deno.test("Deno's fetch follows a redirect, decodes neighbours, and streams an upload", async () => {
  using dir = files();
  dir.write("docs/index.html", "plain");
  await using server = site(dir);
  for (
    const [suffix, compress] of [["gz", gzipSync], ["br", brotliCompressSync]]
  ) {
    dir.write(`docs/index.html.${suffix}`, compress("plain"));
    const response = await fetch(urlOf(server, "/docs?q"));
    assert.deepEqual([response.url, await response.text()], [
      urlOf(server, "/docs/?q"),
      "plain",
    ]);
    const { headers } = await get(server, "/docs/", { "Accept-Encoding": "*" });
    assert.ok(headers.get("content-encoding").startsWith(suffix));
  }
  const body = ReadableStream.from([BLOB.subarray(0, 10), BLOB.subarray(10)]);
  const response = await fetch(urlOf(server, "/cgi-bin/echo"), {
    method: "POST",
    body,
  });
  assert.ok(BLOB.equals(await response.bytes()));
});

Deno.test(
  "git pushes and clones through git http-backend",
  withGit,
  async () => {
    // The blob is over git's post buffer, so the push is chunked.
    using dir = tempDir({
      "www/cgi-bin/git": "#!/bin/sh\nexec git http-backend\n",
      "work/blob": BLOB,
    });
    const env = {
      GIT_CONFIG_GLOBAL: "/dev/null",
      GIT_CONFIG_NOSYSTEM: "1",
      no_proxy: "*",
    };
    const git = (line) =>
      run("git", `-c user.name=A -c user.email=a@a.test ${line}`.split(" "), {
        cwd: dir.path,
        env,
      });
    await using server = site({ path: dir.at("www") }, {
      auth: { username: "u", password: "p" },
      cgiEnv: { GIT_PROJECT_ROOT: dir.path, GIT_HTTP_EXPORT_ALL: "1" },
    });
    const url = urlOf(server, "/cgi-bin/git/shared.git").replace(
      "//",
      "//u:p@",
    );
    await git("init --bare -b main shared.git");
    await git("init -b main work");
    await git("-C work add blob");
    await git("-C work commit -m first");
    await git(`-C work push ${url} main`);
    for (const version of [0, 2]) {
      await git(`-c protocol.version=${version} clone ${url} clone${version}`);
      assertBlob(dir, `clone${version}/blob`);
    }
    assert.deepEqual(server.errors.all, []);
  },
);

Deno.test("Hono routes, reads forms, sets cookies and sees the client's address", async () => {
  const app = new Hono().post("/users/:id", async (c) => {
    setCookie(c, "a", "1");
    setCookie(c, "b", "2");
    const { file } = await c.req.parseBody();
    return c.json(
      [c.req.param("id"), file.size, c.env.remoteAddr.hostname],
      201,
    );
  });
  await using server = start(fetchHandler(app.fetch));
  const body = new FormData();
  body.set("file", new File([BLOB], "blob"));
  const response = await fetch(urlOf(server, "/users/7"), {
    method: "POST",
    body,
  });
  assert.deepEqual(
    [response.status, response.headers.getSetCookie(), await response.json()],
    [201, ["a=1; Path=/", "b=2; Path=/"], ["7", BLOB.length, "127.0.0.1"]],
  );
  const missing = await fetch(urlOf(server, "/none"));
  assert.deepEqual([missing.status, await missing.text()], [
    404,
    "404 Not Found",
  ]);
});

Deno.test("Hono streams events, and learns that the client has gone", async () => {
  const gone = Promise.withResolvers();
  const app = new Hono().get("/", (c) =>
    streamSSE(c, async (stream) => {
      c.req.raw.signal.onabort = gone.resolve;
      await stream.writeSSE({ data: "one" });
      await gone.promise;
    }));
  await using server = start(fetchHandler(app.fetch));
  const events = (await fetch(urlOf(server))).body.getReader();
  assert.equal(
    new TextDecoder().decode((await events.read()).value),
    "data: one\n\n",
  );
  await events.cancel();
  assert.equal((await gone.promise).type, "abort");
});
