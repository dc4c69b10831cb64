import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { parseHeaderRules } from "../../http_server/mod.ts";
import { needs } from "../support/capabilities.js";
import { tempDir } from "../support/fixtures.js";
import { batteries } from "../support/process.js";
import { site } from "./servers.js";
import { get, head, open, readReply } from "./wire.js";

const FILES = {
  "index.html": "app",
  "assets/a.1f.js": "",
  "docs/index.html": "",
  "a b/é.txt": "",
};

/** Each case is a path, a field, its value, and any fields of the request. */
async function assertFields(rules, cases, members) {
  using dir = tempDir(FILES);
  const pathHeaderRules = parseHeaderRules(rules);
  await using server = site(dir, { pathHeaderRules, ...members });
  for (const [path, name, value, fields] of cases) {
    assert.equal(
      (await get(server, path, fields)).get(name),
      value,
      `${path} ${name}`,
    );
  }
}

Deno.test("assets are cached, but not an error or the app that stands in for one", () =>
  assertFields(
    `
/assets/*
  Cache-Control: max-age=9
  Cache-Control: immutable
  Content-Encoding: gzip
  A: asset
/index.html
  B: index
/*
  Cache-Control: no-cache`,
    [
      ["/assets/a.1f.js?v", "cache-control", "max-age=9, immutable"],
      ["/assets/a.1f.js", "cache-control", "max-age=9, immutable", {
        "If-None-Match": "*",
      }],
      ["/assets/a.1f.js", "cache-control", "no-cache", { "If-Match": '"x"' }],
      ["/assets/gone.js", "cache-control", "no-cache"],
      ["/assets/gone.js", "content-encoding", null],
      ["/assets/gone.js", "a", "asset"],
      ["/assets/route", "cache-control", "no-cache"],
      ["/assets/route", "b", "index"],
      ["/", "b", "index"],
      ["/docs/", "b", null],
    ],
    { spa: true },
  ));

Deno.test("a rule matches by stars, placeholders and host, however the path is spelt", () =>
  assertFields(
    `
/assets/*.js
  A: :splat
/docs/:page/edit
  B: https://a.test/:page :other
/a%20b/é.txt
  C: 1
/**/e*t
  F: 1
https://*.test/*
  G: 1
/docs
  D: 1
https://:name.test/*
  E: :name`,
    [
      ["/assets/a.1f.js", "a", "a.1f"],
      ["//x/../%61ssets/a.1f.js", "a", "a.1f"],
      ["/a.js", "a", null],
      ["/edit", "f", "1"],
      ["/credit", "f", null],
      ["/", "g", "1", { Host: "a.b.test" }],
      ["/assets/a.json", "a", null],
      ["/docs/x%0D%0Ay/edit", "b", "https://a.test/x%0D%0Ay :other"],
      ["/docs/x/y/edit", "b", null],
      ["/a%20b/%C3%A9.txt", "c", "1"],
      ["/docs/", "d", "1"],
      ["/docs2", "d", null],
      ["/", "e", "www", { Host: "WWW.test:81" }],
      ["/", "e", null, { Host: "a.b.test" }],
    ],
  ));

Deno.test("lists are joined, a single value is the longest path's, and ! removes a field", () =>
  assertFields(
    `
/docs/*
  Link: <b>
  X-Frame-Options: SAMEORIGIN
  ! A
  ! B
  ! Access-Control-Allow-Origin
/*
  Link: <a>
  X-Frame-Options: DENY
  A: 1
  C: rule`,
    [
      ["/docs/", "link", "<a>, <b>"],
      ["/docs/", "x-frame-options", "SAMEORIGIN"],
      ["/docs/", "a", null],
      ["/docs/", "b", null],
      ["/docs/", "access-control-allow-origin", null],
      ["/", "b", "extra"],
      ["/", "c", "rule"],
    ],
    { cors: true, extraHeaders: { B: "extra", C: "extra" } },
  ));

Deno.test("the file reads the same however it was saved", () => {
  const text = "# é\n/é/*\n  A: b c\n\n/x\n  ! A\n";
  const utf16 = Buffer.from(`\ufeff${text}`, "utf16le");
  for (
    const saved of [
      `\ufeff${text}`,
      text.replaceAll("\n", " \r\n"),
      text.replaceAll("\n", "\r"),
      text.replaceAll("  ", "\t"),
      text.replaceAll("  ", "").trim(),
      utf16,
      Buffer.from(utf16).swap16(),
    ]
  ) assert.deepEqual(parseHeaderRules(saved), parseHeaderRules(text));
});

Deno.test("a bad line is named", () => {
  for (
    const line of [
      "no colon",
      "assets/*",
      "A B: c",
      "/a X-Frame-Options: DENY",
      "/a?b=c",
      "/:a/:a",
      "https://a.test:81/*",
      "Content-Length: 1",
      "Basic-Auth: u:p",
      "A: \xe9",
    ]
  ) {
    assert.throws(
      () => parseHeaderRules(Buffer.from(`/*\r\n\r\n${line}`, "latin1")),
      /^SyntaxError: Bad line 3 "/,
      line,
    );
  }
  assert.throws(() => parseHeaderRules("A: b"), /line 1 .*a path first/);
});

Deno.test(
  "--headers hides its file, and SIGHUP reloads it in every worker unless it is bad",
  needs("reusePort"),
  async () => {
    using dir = tempDir({ _headers: "/*\n  A: 1" });
    const args = "http 0 -q --workers 2 --headers _headers".split(" ");
    await using command = batteries(args, { cwd: dir.path });
    const address = await command.address();
    using kept = await open(address, head("GET", "/_headers"));
    assert.equal((await readReply(kept)).status, 404);
    for (
      const [text, message] of [["/*\n  A: 2", /Reloaded/], [
        "/*\n  A",
        /line 2/,
      ]]
    ) {
      dir.write("_headers", text);
      command.child.kill("SIGHUP");
      await command.match(message);
      for (let i = 0; i < 12; i++) {
        assert.equal((await get(address, "/")).get("a"), "2");
      }
      assert.equal(
        (await readReply(await kept.send(head("GET", "/")))).get("a"),
        "2",
      );
    }
    const { code, stderr } = await batteries(args, { cwd: dir.path }).done;
    assert.equal(code, 1);
    assert.match(
      stderr,
      /^batteries: Cannot use --headers _headers: Bad line 2/,
    );
  },
);
