import assert from "node:assert/strict";
import * as fc from "fast-check";
import { CGIHTTPRequestHandler } from "../../http_server/mod.ts";
import { can, needs } from "../support/capabilities.js";
import { SEEDED, tempDir } from "../support/fixtures.js";
import { link, site, start } from "./servers.js";
import { get, statusOf } from "./wire.js";

/** A served folder, with a secret at each place that must stay out of reach. */
function estate() {
  const dir = tempDir({
    "secret": "SECRET",
    "www-private/secret": "SECRET",
    "www/.env": "SECRET",
    "www/.git/secret": "SECRET",
    "www/.well-known/.secret": "SECRET",
    "www/.well-known/open": "open",
    "www/sub/open": "open",
  });
  if (can("symlinks")) {
    for (
      const [name, target] of Object.entries({
        "out": "../secret",
        "absolute": dir.at("secret"),
        "up": "..",
        "sibling": "../www-private",
        "chain": "out",
        "env": ".env",
        "sub/index.html": "../../secret",
        "sub/open.gz": "../../secret",
        "in": "sub/open",
        "folder": dir.at("www/sub"),
      })
    ) link(target, dir.at("www", name));
  }
  return Object.assign(dir, { www: { path: dir.at("www") } });
}

Deno.test("dot segments stop at the served folder, in every spelling", async () => {
  using dir = estate();
  await using server = site(dir.www);
  for (
    const path of [
      "/../secret",
      "/sub/../../secret",
      "/%2e%2e/secret",
      "/.%2E/secret",
      "/..%2fsecret",
      "/sub%2f..%2f..%2fsecret",
      "/..\\secret",
      "/%252e%252e/secret",
      `/${dir.at("secret")}`,
      "/../www-private/secret",
      "http://test/../secret",
    ]
  ) assert.equal(await statusOf(server, path), 404, path);
  assert.equal((await get(server, "/../sub/./x/..//%6fpen")).body, "open");
});

Deno.test("a path that is not text gets 400", async () => {
  using dir = estate();
  await using server = site(dir.www);
  for (
    const path of [
      "/sub/open%00",
      "/%",
      "/%zz",
      "/%c0%ae%c0%ae/secret",
      "/\xff",
    ]
  ) {
    assert.equal(await statusOf(server, path), 400, path);
  }
  assert.deepEqual(server.errors.all, []);
});

Deno.test(
  "links work within the folder, and lead neither out nor to what is hidden",
  needs("symlinks"),
  async () => {
    using dir = estate();
    await using server = site(dir.www);
    for (const path of ["/in", "/folder/open"]) {
      assert.equal((await get(server, path)).body, "open");
    }
    for (
      const path of [
        "/out",
        "/absolute",
        "/up",
        "/up/",
        "/up/secret",
        "/up/www/in",
        "/sibling/secret",
        "/chain",
        "/env",
      ]
    ) {
      assert.equal(await statusOf(server, path), 404, path);
    }
    assert.match((await get(server, "/sub/")).body, /Index of/);
    assert.equal(
      (await get(server, "/sub/open", { "Accept-Encoding": "gzip" })).body,
      "open",
    );
  },
);

Deno.test(
  "followSymlinks lets links lead out, but not dot segments",
  needs("symlinks"),
  async () => {
    using dir = estate();
    await using server = site(dir.www, { followSymlinks: true });
    assert.equal((await get(server, "/sibling/secret")).body, "SECRET");
    assert.equal(await statusOf(server, "/sibling/../secret"), 404);
  },
);

Deno.test(
  "the served folder may itself be a link, or have a hidden name",
  needs("symlinks"),
  async () => {
    using dir = estate();
    Deno.renameSync(dir.at("www"), dir.at(".www"));
    link(".www", dir.at("current"));
    await using server = site({ path: `${dir.at("current")}/` });
    assert.equal((await get(server, "/in")).body, "open");
    assert.equal(await statusOf(server, "/out"), 404);
  },
);

Deno.test("dotfiles but .well-known are hidden, unless showDotfiles is set", async () => {
  using dir = estate();
  await using hiding = site(dir.www);
  await using showing = site(dir.www, { showDotfiles: true });
  for (
    const path of [
      "/.env",
      "/%2eenv",
      "/.git/",
      "/.git/secret",
      "/.well-known/.secret",
    ]
  ) {
    assert.deepEqual(
      [await statusOf(hiding, path), await statusOf(showing, path)],
      [404, 200],
      path,
    );
  }
  assert.equal((await get(hiding, "/.well-known/open")).body, "open");
});

Deno.test("no path made of these pieces reaches a secret or causes an error", async () => {
  using dir = estate();
  await using server = site(dir.www);
  const piece = fc.constantFrom(
    "",
    ".",
    "..",
    "%2e%2e",
    "..%2f",
    "..%5c",
    "..;",
    "secret",
    "www",
    "www-private",
    "sub",
    ".git",
    ".env",
    "up",
    "out",
    "sibling",
    "folder",
    "chain",
    "env",
    "index.html",
    "?",
  );
  await fc.assert(
    fc.asyncProperty(fc.array(piece, { maxLength: 5 }), async (pieces) => {
      const { status, body } = await get(server, `/${pieces.join("/")}`);
      assert.ok(status < 500);
      assert.doesNotMatch(body, /SECRET/);
    }),
    SEEDED,
  );
});

Deno.test("what mayServe refuses is out of reach as a folder or a neighbour too", async () => {
  using dir = tempDir({ "private/a": "SECRET", a: "open", "a.gz": "SECRET" });
  await using server = site(dir, {
    mayServe: (path) => !/(\/private|\.gz)$/.test(path),
  });
  for (const path of ["/private/", "/private/a", "/a.gz"]) {
    assert.equal(await statusOf(server, path), 404, path);
  }
  assert.equal(
    (await get(server, "/a", { "Accept-Encoding": "gzip" })).body,
    "open",
  );
});

Deno.test("an async mayServe is an error, not a yes", async () => {
  using dir = tempDir({ a: "SECRET" });
  await using server = site(dir, { mayServe: () => Promise.resolve(false) });
  assert.equal(await statusOf(server, "/a"), 500);
  assert.match((await server.errors.next()).error.message, /can't be async/);
});

Deno.test("no name that Windows or macOS takes for another reaches a secret or causes an error", async () => {
  using dir = tempDir({
    "secret": "SECRET",
    "www/.git/config": "SECRET",
    "www/private/a": "SECRET",
    "www/caf\u00e9.key": "SECRET",
    "www/long secret name.txt": "SECRET",
    "www/cgi-bin/a.js": "SECRET",
    "www/open.txt": "open",
    "www/release-1~2.txt": "open",
  });
  await using server = start(CGIHTTPRequestHandler, {
    directory: dir.at("www"),
    mayServe(path) {
      return !/\/(private|caf\u00e9\.key|long secret name\.txt)$/.test(path) &&
        CGIHTTPRequestHandler.prototype.mayServe.call(this, path);
    },
  });
  const names =
    `nul con.txt NUL.tar.gz aux%20 con%20.txt com1 LPT%C2%B9 conin$ open.txt/nul
    C: C:/Windows/win.ini C:secret ..%5Csecret %5C%5C.%5Cnul private%5Ca
    open.txt::$DATA open.txt:a .git::$INDEX_ALLOCATION/config cgi-bin::$INDEX_ALLOCATION/a.js
    open.txt. open.txt%20 private./a private%20/a cgi-bin./a.js ..%20/secret
    GIT~1/config LONGSE~1.TXT CGI-BI~1/a.js PRIVATE/a CGI-BIN/a.js Cgi-Bin/
    cafe%CC%81.key CAF%C3%89.KEY * open%3F.txt open%3C a%22 a%7C a%01 ${
      "n".repeat(300)
    }`;
  for (const name of names.split(/\s+/)) {
    assert.equal(await statusOf(server, `/${name}`), 404, name);
  }
  for (const name of ["open.txt", "release-1~2.txt"]) {
    assert.equal((await get(server, `/${name}`)).body, "open");
  }
  assert.deepEqual(server.errors.all, []);
});

Deno.test(
  "on Windows, a file is found in any letter case",
  needs("windows"),
  async () => {
    using dir = tempDir({ "Sub/Page.html": "page" });
    await using server = site(dir);
    assert.equal((await get(server, "/sub/PAGE.HTML")).body, "page");
  },
);
