import assert from "node:assert/strict";
import { bytes } from "../support/client.js";
import { tempDir } from "../support/fixtures.js";
import { site } from "./servers.js";
import { get } from "./wire.js";

const UTF8 = "; charset=utf-8";

/** Serves byte strings under these names, and checks the type of each. */
async function assertTypes(rows, members) {
  using dir = tempDir();
  await using server = site(dir, members);
  for (const [name, content, type] of rows) {
    dir.write(name, bytes(content));
    const reply = await get(server, `/${name}`);
    assert.equal(
      reply.get("content-type"),
      type,
      `${name}: ${content.slice(0, 60)}`,
    );
    assert.ok(reply.body === content);
  }
}

Deno.test("text that is not UTF-8, or declares otherwise, is not called UTF-8", () =>
  assertTypes([
    ["a.html", '<meta charset="shift_jis">\x93\xfa\x96\x7b', "text/html"],
    ["a.html", "<META CHARSET=windows-1252>ascii", "text/html"],
    [
      "a.html",
      '<meta http-equiv="Content-Type"\ncontent="text/html; charset=gbk">',
      "text/html",
    ],
    ["a.css", '@charset "iso-8859-15";', "text/css"],
    ["a.txt", "caf\xe9", "text/plain"],
    ["a.csv", "\xff\xfea\0", "text/csv"],
    ["a.txt", "a\0b\0", "text/plain"],
    ["a.txt", "\x1b$BF|K\\\x1b(B", "text/plain"],
    ["large.js", "//\xe9\n".repeat(100_000), "text/javascript"],
  ]));

Deno.test("UTF-8 is called so, wherever the look at its start ends", () =>
  assertTypes([
    ["a.txt", "", `text/plain${UTF8}`],
    ["a.html", "<meta charset=UTF-8>\xc3\xa9", `text/html${UTF8}`],
    ["a.html", "<!-- <meta charset=big5> -->\xc3\xa9", `text/html${UTF8}`],
    ["a.html", "\xef\xbb\xbf<meta charset=big5>", `text/html${UTF8}`],
    ["a.js", "'<meta charset=big5>'", `text/javascript${UTF8}`],
    ...["", "a", "ab", "abc"].map((start) => [
      "a.txt",
      start + "\xf0\x9f\x98\x80".repeat(80_000),
      `text/plain${UTF8}`,
    ]),
  ]));

Deno.test("a type that the handler chose is sent as it is", () =>
  assertTypes([["a.txt", "\xe9", `text/plain${UTF8}`], ["a.ts", "\0", "a/b"]], {
    extensionsMap: { ".txt": `text/plain${UTF8}`, ".ts": "a/b" },
  }));

Deno.test("source files are shown as text, and video segments stay video", () =>
  assertTypes([
    ...["ts", "mts", "tsx", "rs", "py", "go", "c", "sh", "toml", "yaml"]
      .map((extension) => [`a.${extension}`, "Go();", `text/plain${UTF8}`]),
    ...["Makefile", "Dockerfile", "LICENSE", "a.m", "a.gradle"]
      .map((name) => [name, "all:", `text/plain${UTF8}`]),
    ["program", "\x7fELF", "application/octet-stream"],
    ["a.cjs", "", `text/javascript${UTF8}`],
    ["latin.ts", "// caf\xe9", "text/plain"],
    ["wide.ts", "\xff\xfea\0", "text/plain"],
    ["a.ts", "G\x40\x00\x10".padEnd(188, "\xff").repeat(2000), "video/mp2t"],
    ["a.MTS", "\0\0\0\0G\x40\x00\x10".padEnd(192, "\xff"), "video/mp2t"],
    ["encrypted.ts", "\x9c\x03\xe1\x7f", "video/mp2t"],
  ]));
