// Folders as builds and deployments leave them.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { validatorsOf } from "../../http_server/_validators.ts";
import { CGIHTTPRequestHandler } from "../../http_server/mod.ts";
import { needs } from "../support/capabilities.js";
import { makeCertificate } from "../support/certificate.js";
import { Client } from "../support/client.js";
import { captureConsole, eventually, tempDir } from "../support/fixtures.js";
import { batteries } from "../support/process.js";
import { link, site, start } from "./servers.js";
import { ask, get, head, readReply, statusOf } from "./wire.js";

/** Lets ten seconds pass, after which what was read from a file is kept. */
function later() {
  const { now } = Date;
  Date.now = () => now() + 10_000;
  return { [Symbol.dispose]: () => Date.now = now };
}

/** Replaces a file, as a build does, and gives it a time in seconds. */
function deploy(dir, name, content, time) {
  Deno.utimeSync(dir.write("next", content), time, time);
  Deno.renameSync(dir.at("next"), dir.at(name));
}

Deno.test("a neighbour is sent only if it expands to the file, whatever its time", async () => {
  const content = "a,b\n".repeat(50_000);
  const other = `${content.slice(1)}a`;
  const halves = [content.slice(0, 999), content.slice(999)];
  using dir = tempDir();
  await using server = site(dir);
  using _clock = later();
  for (
    const [suffix, bytes, coding] of [
      ["gz", gzipSync(content), "gzip"],
      ["gz", gzipSync(other), null],
      ["gz", Buffer.concat(halves.map((half) => gzipSync(half))), "gzip"],
      ["gz", Buffer.concat([gzipSync("x"), gzipSync(content)]), null],
      ["gz", gzipSync(content).subarray(0, -20), null],
      ["gz", "", null],
      ["br", brotliCompressSync(other), null],
      ["br", "not Brotli", null],
      ["br", brotliCompressSync(content), "br"],
    ]
  ) {
    deploy(dir, "a.csv", content, 1e9);
    deploy(dir, `a.csv.${suffix}`, bytes, coding ? 9e8 : 11e8);
    for (const _time of ["first", "from memory"]) {
      const reply = await get(server, "/a.csv", { "Accept-Encoding": "*" });
      assert.equal(reply.get("content-encoding"), coding);
      assert.equal(reply.body === content, coding === null);
    }
  }
  deploy(dir, "a.csv", other, 1e9);
  assert.ok(
    (await get(server, "/a.csv", { "Accept-Encoding": "*" })).body === other,
  );
});

Deno.test("a very large file is sent plain until its neighbour has been compared", async () => {
  const content = new Uint8Array(33 * 2 ** 20);
  using dir = tempDir({ a: content, "a.gz": gzipSync(content, { level: 1 }) });
  await using server = site(dir);
  using _clock = later();
  const coding = async () =>
    (await ask(server, head("HEAD", "/a", { "Accept-Encoding": "gzip" })))
      .get("content-encoding");
  assert.equal(await coding(), null);
  await eventually(async () => await coding() === "gzip");
});

Deno.test("no validator of an earlier build matches, whatever time the files have", async () => {
  using dir = tempDir();
  await using server = site(dir);
  const times = {
    nix: [1, 1],
    zip: [315532801, 315532801],
    sourceDateEpoch: [17e8, 17e8],
    preserved: [17e8 + 0.5, 17e8 + 0.5],
    sameSecond: [17e8 + 0.25, 17e8 + 0.5],
    rollback: [17e8 + 0.5, 16e8 + 0.5],
  };
  for (const [name, [first, second]] of Object.entries(times)) {
    deploy(dir, name, "old", first);
    const old = await get(server, `/${name}`);
    const etag = old.get("etag");
    const stamp = new Date(first * 1000).toUTCString();
    const date = old.get("last-modified") ?? stamp;
    assert.equal(
      await statusOf(server, `/${name}`, { "If-None-Match": etag }),
      304,
    );
    assert.equal(
      await statusOf(server, `/${name}`, { "If-Modified-Since": date }),
      first < 1e9 ? 200 : 304,
    );
    deploy(dir, name, "new", second);
    for (
      const [status, fields] of [
        [200, { "If-None-Match": etag }],
        [200, { "If-Modified-Since": date }],
        [200, { "If-Modified-Since": stamp }],
        [200, { "If-Range": date, Range: "bytes=1-" }],
        [412, { "If-Unmodified-Since": date }],
      ]
    ) {
      const what = `${name} ${JSON.stringify(fields)}`;
      assert.equal(await statusOf(server, `/${name}`, fields), status, what);
    }
  }
});

Deno.test("a new server dates a stamped file by its inode", () => {
  const dateAfter = (built) =>
    validatorsOf(
      { size: 1, mtime: new Date(17e11), ctime: new Date(built) },
      undefined,
      19e11,
    ).date;
  assert.deepEqual([dateAfter(18e11), dateAfter(18e11 + 1500)], [
    18e11,
    18e11 + 1000,
  ]);
});

Deno.test(
  "a link may pass through a folder with a dot, but not end at a dotfile or in .git",
  needs("symlinks"),
  async () => {
    using dir = tempDir({
      "..2026_01/map.json": "{}",
      "..2026_01/sub/a": "{}",
      "..2026_01/.env": "",
      "modules/.pnpm/a@1/index.js": "{}",
      "sub/.git/hooks/a": "",
    });
    const links = {
      "..data": "..2026_01",
      "map.json": "..data/map.json",
      "nested": "..data/sub",
      "modules/a": ".pnpm/a@1",
      "env": "..data/.env",
      "git": "sub/.git",
      "hooks": "sub/.git/hooks",
      "hook": "sub/.git/hooks/a",
    };
    for (const name in links) link(links[name], dir.at(name));
    await using server = site(dir);
    for (const path of ["/map.json", "/nested/a", "/modules/a/index.js"]) {
      assert.equal((await get(server, path)).body, "{}");
    }
    for (
      const path of ["/..data/map.json", "/env", "/git/", "/hooks/a", "/hook"]
    ) {
      assert.equal(await statusOf(server, path), 404, path);
    }
  },
);

Deno.test("spa answers for a folder without an index page, and for an encoded slash", async () => {
  using dir = tempDir({
    "index.html": "app",
    "blog/a.png": "",
    "v1.2/a": "",
    "docs/index.html": "docs",
  });
  await using server = site(dir, { spa: true });
  for (const path of ["/blog", "/blog/", "/v1.2", "/pkg/@a%2Fb"]) {
    assert.equal((await get(server, path)).body, "app", path);
  }
  assert.equal((await get(server, "/docs/")).body, "docs");
  assert.equal(await statusOf(server, "/docs"), 301);
});

Deno.test("Vary names every field that chose the reply", async () => {
  using dir = tempDir({ "index.html": "app", "only.js.gz": gzipSync("") });
  await using server = site(dir, {
    spa: true,
    cors: true,
    extraHeaders: { Vary: "Origin" },
  });
  for (
    const [request, vary] of [
      [head("GET", "/route"), "Accept-Encoding"],
      [head("GET", "/", { "If-None-Match": "*" }), "Accept-Encoding"],
      [
        head("GET", "/v1.2", { Accept: "text/html" }),
        "Accept-Encoding, Accept",
      ],
      [head("GET", "/only.js"), "Accept-Encoding, Accept"],
      [
        head("OPTIONS", "/", { "Access-Control-Request-Method": "PUT" }),
        "Access-Control-Request-Method, Access-Control-Request-Headers",
      ],
    ]
  ) assert.equal((await ask(server, request)).get("vary"), `${vary}, Origin`);
});

Deno.test("a long listing is whole and in order", async () => {
  using dir = tempDir();
  const names = Array.from({ length: 3000 }, (_, i) => `f${i}`);
  for (const name of names) Deno.writeFileSync(dir.at(name), new Uint8Array());
  await using server = site(dir);
  const { body } = await get(server, "/");
  assert.deepEqual(body.match(/(?<=href=")f\d+/g), names);
  assert.match(body, /<\/html>\n$/);
});

Deno.test(
  "the command's login and key are hidden by any path, and after they are replaced",
  needs("symlinks", "signals"),
  async () => {
    const tls = await makeCertificate();
    using dir = tempDir({
      "etc/login": "u:p",
      "etc/key": tls.key,
      "etc/cert": tls.cert,
      "www/a": "",
    });
    link("../etc", dir.at("www/etc"));
    Deno.linkSync(dir.at("etc/login"), dir.at("www/hard"));
    Deno.linkSync(dir.at("etc/key"), dir.at("www/only.gz"));
    await using command = batteries(
      "http www 0 --follow-symlinks --auth-file etc/login --tls-cert etc/cert --tls-key etc/key"
        .split(" "),
      { cwd: dir.path },
    );
    using client = await (await Client.to(await command.address())).startTls(
      tls,
    );
    const fields = {
      Authorization: `Basic ${btoa("u:p")}`,
      "Accept-Encoding": "gzip",
    };
    const fetch = async (path) =>
      readReply(await client.send(head("GET", path, fields)));
    const assertHidden = async (...paths) => {
      for (const path of paths) {
        assert.equal((await fetch(path)).status, 404, path);
      }
    };
    await assertHidden("/etc/login", "/etc/key", "/hard", "/only");
    assert.deepEqual((await fetch("/etc/")).body.match(/(?<=href=")\w+/g), [
      "cert",
    ]);

    Deno.renameSync(dir.at("etc/key"), dir.at("etc/key.old"));
    dir.write("etc/key", tls.key);
    command.child.kill("SIGHUP");
    await command.match(/Reloaded/);
    await assertHidden("/etc/key", "/etc/key.old");
  },
);

Deno.test("a subclass may use the names of newer options for members of its own", async () => {
  using dir = tempDir({ "a.html": "" });
  const names =
    "showListings cleanUrls notFoundPage cgiInterpreters cgiPassAuthorization lazyHeaders dropConnection"
      .split(" ");
  class Own extends CGIHTTPRequestHandler {
    do_PUT() {
      this.sendError(400, names.map((name) => this[name]()).join(""));
    }
  }
  for (const name of names) {
    Object.defineProperty(Own.prototype, name, { value: () => "x" });
  }
  await using server = start(Own, { directory: dir.path });
  assert.match((await ask(server, head("PUT", "/"))).line, / 400 x{5,}$/);
  for (const [path, status] of [["/", 200], ["/a", 404], ["/a.html", 200]]) {
    assert.equal(await statusOf(server, path), status);
  }
});

Deno.test("a handler's field that is out of range is an error, and one given to the server is named", async () => {
  using dir = tempDir({ "cgi-bin/a.x": "" });
  const members = { directory: dir.path, cgiInterpreters: { ".x": "x" } };
  for (
    const bad of [{ cgiTimeout: NaN }, { cgiTimeout: -1 }, {
      auth: { user: "u", pass: "p" },
    }]
  ) {
    await using server = start(CGIHTTPRequestHandler, { ...members, ...bad });
    const Authorization = `Basic ${btoa("undefined:undefined")}`;
    assert.equal(
      await statusOf(server, "/cgi-bin/a.x", { Authorization }),
      500,
    );
    assert.match(
      (await server.errors.next()).error.message,
      /cgiTimeout|username/,
    );
  }
  assert.throws(() => site(dir, {}, { directory: "a" }), /directory/);
  using lines = captureConsole();
  await using _warned = site(dir, {}, { spa: true });
  assert.match(lines.all.join(), /Cannot use spa .* fields of a subclass/);
  assert.throws(
    () => site(dir, {}, { cgiAnywhere: true }),
    /fields of a subclass/,
  );
});
