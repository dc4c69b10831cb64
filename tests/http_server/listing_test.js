import assert from "node:assert/strict";
import { normalize } from "node:path";
import * as fc from "fast-check";
import { needs } from "../support/capabilities.js";
import { bytes } from "../support/client.js";
import { SEEDED, tempDir } from "../support/fixtures.js";
import { Process } from "../support/process.js";
import { site } from "./servers.js";
import { ask, get, head } from "./wire.js";

const decode = (body) => new TextDecoder().decode(bytes(body));
const ENTITIES = { amp: "&", lt: "<", gt: ">", quot: '"', "#39": "'" };
const unescape = (html) =>
  html.replace(/&(.*?);/g, (_, name) => ENTITIES[name]);

async function linksOf(server, path = "/") {
  const html = decode((await get(server, path)).body);
  return [...html.matchAll(/<a href="([^"]*)">([^<]*)<\/a>/g)]
    .map(([, href, label]) => ({
      href: unescape(href),
      label: unescape(label),
    }));
}

const labelsOf = async (...args) =>
  (await linksOf(...args)).map(({ label }) => label);

Deno.test("a listing has folders first, then names whatever their case, and a way up", async () => {
  using dir = tempDir({ b: "", A: "", C: "", "z/x": "", "Y/x": "" });
  await using server = site(dir);
  assert.deepEqual(await labelsOf(server), ["Y/", "z/", "A", "b", "C"]);
  assert.deepEqual(await labelsOf(server, "/z/"), ["../", "x"]);
});

Deno.test("a listing shows sizes and dates, and suits phones and dark mode", async () => {
  using dir = tempDir({ a: "", b: "x".repeat(1536) });
  Deno.utimeSync(dir.at("b"), 1e9, 1e9);
  await using server = site(dir);
  const { body, get: field } = await get(server, "/");
  assert.equal(field("content-type"), "text/html; charset=utf-8");
  assert.match(
    body.replace(/(<[^>]*>)+/g, "|"),
    /\|a\|0 B\|.*\|b\|1\.5 KiB\|2001-09-09\| 01:46\|/s,
  );
  assert.match(body, /width=device-width/);
  assert.match(body, /color-scheme:light dark/);
  assert.equal(
    (await ask(server, head("HEAD", "/"))).get("content-length"),
    field("content-length"),
  );
});

/** Makes a file and a folder of this name, and follows the links to both. */
async function assertReachable(dir, server, name) {
  dir.write(`top/${name}/${name}`, name);
  const follow = (base, { href }) =>
    new URL(href, `http://test${base}`).href.replace("http://test", "");
  const [, toFolder] = await linksOf(server, "/top/");
  const folder = follow("/top/", toFolder);
  const [, toFile] = await linksOf(server, folder);
  assert.equal(decode((await get(server, follow(folder, toFile))).body), name);
  if (!/\p{C}|\p{Zl}|\p{Zp}/u.test(name)) assert.equal(toFile.label, name);
  assert.doesNotMatch((await get(server, folder)).body, /<img/);
  Deno.removeSync(dir.at("top"), { recursive: true });
}

Deno.test(
  "any name is listed as text, and its link fetches it",
  needs("anyFileName"),
  async () => {
    using dir = tempDir();
    await using server = site(dir, { showDotfiles: true });
    const examples = [
      "a b",
      " a ",
      "100%",
      "%41",
      "a?b#c",
      "a&amp;b",
      "javascript:x",
      "a\\b",
      "a\nb",
      "é日本😀",
      "...",
      "a+b;c",
      "\"'><img src=x>",
      "x".repeat(255),
    ].map((name) => [name]);
    // macOS refuses code points that are not assigned.
    const names = fc.string({
      unit: fc.oneof(
        fc.string({ unit: "binary-ascii", minLength: 1, maxLength: 1 }),
        fc.constantFrom("é", "語", "😀"),
      ),
      minLength: 1,
    })
      .filter((name) => !/[/\0]|^\.\.?$/.test(name));
    await fc.assert(
      fc.asyncProperty(names, (name) => assertReachable(dir, server, name)),
      { ...SEEDED, numRuns: 80, examples },
    );
  },
);

Deno.test("a size has at most three digits", async () => {
  using dir = tempDir({ a: "" });
  await using server = site(dir);
  for (
    const [size, shown] of [[999, "999 B"], [20_480, "20 KiB"], [
      2 ** 20 - 1,
      "1.0 MiB",
    ]]
  ) {
    Deno.truncateSync(dir.at("a"), size);
    assert.ok((await get(server, "/")).body.includes(`>${shown}<`), shown);
  }
});

Deno.test(
  "control characters in a name are spelled out",
  needs("anyFileName"),
  async () => {
    using dir = tempDir({ "a\n\u202eb": "" });
    await using server = site(dir);
    assert.deepEqual(await labelsOf(server), ["a\\x0a\\u202eb"]);
  },
);

Deno.test(
  "entries that can't be served are left out, and spoil nothing",
  needs("symlinks", "posixShell"),
  async () => {
    using dir = tempDir({
      "site/fine": "",
      "site/.hidden": "",
      "site/private": "",
      outside: "",
    });
    for (
      const [name, target] of Object.entries({
        broken: "none",
        loop: "loop",
        out: "../outside",
        link: "fine",
      })
    ) {
      Deno.symlinkSync(target, dir.at("site", name));
    }
    // Deno can't open a name that is not UTF-8. Some file systems can't hold one.
    await new Process("/bin/sh", ["-c", `: > "$(printf 'a\\377')"`], {
      cwd: dir.at("site"),
    }).done;
    await using server = site({ path: dir.at("site") }, {
      mayServe: (path) => !path.endsWith("/private"),
    });
    assert.deepEqual(await labelsOf(server), ["fine", "link"]);
  },
);

Deno.test("an override of listDirectory replaces the listing", async () => {
  using dir = tempDir({ "a/b": "" });
  await using server = site(dir, {
    listDirectory(path) {
      this.sendError(normalize(path) === dir.at("a") ? 403 : 500);
    },
  });
  assert.equal((await get(server, "/a/")).status, 403);
});

Deno.test("a listing sorts numbers by value, and accents with their letters", async () => {
  const names = ["apple", "Éclair", "ep2", "ep10", "Ödön", "zebra"];
  using dir = tempDir(Object.fromEntries(names.map((name) => [name, ""])));
  await using server = site(dir);
  assert.deepEqual(await labelsOf(server), names);
});

Deno.test("a listing's heading links each parent, by a relative address", async () => {
  using dir = tempDir({ "a&b/c/x": "" });
  await using server = site(dir);
  assert.equal(
    /<h1>(.*)<\/h1>/.exec((await get(server, "/a&b/c/")).body)[1],
    'Index of <a href="../../" rel="up">/</a><a href="../" rel="up">a&amp;b/</a>c/',
  );
});

Deno.test("names that every system allows are listed as text, and their links fetch them", async () => {
  using dir = tempDir();
  await using server = site(dir);
  for (
    const name of [" a b", "100%", "%41", "a#b", "a&amp;'b", "é日本", "a+b;c"]
  ) {
    await assertReachable(dir, server, name);
  }
});

Deno.test("a fault while listing is an error, and not a shorter list", async () => {
  using dir = tempDir({ a: "" });
  await using server = site(dir, {
    mayServe(path) {
      if (path.endsWith("/a")) throw new Error("broken");
      return true;
    },
  });
  assert.equal((await get(server, "/")).status, 500);
  assert.equal((await server.errors.next()).error.message, "broken");
});
