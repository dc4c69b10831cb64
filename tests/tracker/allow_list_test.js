import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { readAllowList } from "../../tracker/mod.ts";
import { needs } from "../support/capabilities.js";
import { tempDir } from "../support/fixtures.js";
import { batteries } from "../support/process.js";
import { announce, HASH, hex, id } from "../support/tracker.js";

const [A, B, C, D] = [..."abcd"].map((digit) => digit.repeat(40));

Deno.test("a list is read however it was saved", async () => {
  const list = [
    `${A.toUpperCase()}  # first`,
    "# a comment",
    "",
    ` magnet:?dn=a,b&xt=urn:btih:${B}&tr=udp%3A%2F%2Fx`,
    `magnet:?xt=urn%3Abtih%3A${"7".repeat(32)}`,
    `"${C}",name`,
    "abc123",
    `magnet:?xt=urn:btmh:1220${D}${"0".repeat(24)}`,
  ].join("\r\n");
  const utf16 = Buffer.from(`\ufeff${list}`, "utf16le");
  using dir = tempDir();
  for (
    const saved of [
      list,
      `\ufeff${list}`,
      list.replaceAll("\n", ""),
      utf16,
      utf16.subarray(2),
      Buffer.from(utf16).swap16(),
    ]
  ) {
    const path = dir.write("list", saved);
    assert.deepEqual(await readAllowList(path), {
      hashes: new Set([A, B, "f".repeat(40), C, D]),
      problems: [`${path}, line 7: "abc123" is no info hash or magnet link`],
    });
  }
  await assert.rejects(
    readAllowList(dir.at("missing")),
    /Cannot read .*missing/,
  );
});

Deno.test("a folder's torrents are hashed as their bytes stand", async () => {
  const unsorted = "d4:name1:a6:lengthi1e6:pieces0:e";
  const hybrid = "d12:meta versioni2e6:pieces0:e";
  using dir = tempDir({
    "a.torrent": `d4:info${unsorted}1:xd4:infoi1eee`,
    "b.TORRENT": `d4:info${hybrid}e`,
    "broken.torrent": "d4:info",
    "notes.txt": A,
  });
  const { hashes, problems } = await readAllowList(dir.path);
  assert.deepEqual(
    hashes,
    new Set([
      hash("sha1", unsorted),
      hash("sha1", hybrid),
      hash("sha256", hybrid).slice(0, 40),
    ]),
  );
  assert.match(problems.join("|"), /^[^|]*broken.torrent: .* offset 7[^|]*$/);
});

Deno.test(
  "--allow is read again on SIGHUP, and a failed reload changes nothing",
  needs("signals"),
  async () => {
    using dir = tempDir({ list: `${hex(HASH)}\noops\n` });
    await using server = batteries([
      "tracker",
      "--port",
      0,
      "--allow",
      dir.at("list"),
    ]);
    const address = await server.address();
    const isServed = async (info_hash) =>
      "peers" in await announce(address, { info_hash });
    await server.match(/line 2: "oops"/);
    assert.deepEqual([await isServed(HASH), await isServed(id("new"))], [
      true,
      false,
    ]);
    dir.write("list", `${hex(id("new"))}\n${A}`);
    server.child.kill("SIGHUP");
    await server.match(/allowed: 2/);
    Deno.removeSync(dir.at("list"));
    server.child.kill("SIGHUP");
    await server.match(/Cannot read/);
    assert.deepEqual([await isServed(HASH), await isServed(id("new"))], [
      false,
      true,
    ]);
    assert.equal((await server.stop()).code, 0);
  },
);

Deno.test("a torrent is taken in each form that libtorrent loads", async () => {
  const info = "d6:lengthi01e4:name1:a4:name1:b6:pieces0:e";
  const forms = [
    `d4:info${info}e\n`,
    `d4:info${info}e\0\0<html>`,
    `d1:ai1e1:ai2e4:info${info}4:infodee`,
    `d001:ai-0e04:info${info}e`,
    `d10:magnet-uri60:magnet:?xt=urn:btih:${hash("sha1", info)}e`,
  ];
  using dir = tempDir();
  for (const form of forms) {
    assert.deepEqual(await readAllowList(dir.write("a.torrent", form)), {
      hashes: new Set([hash("sha1", info)]),
      problems: [],
    });
  }
  for (const form of ["", "<html>", "de", "d1:ae", `d4:info${info}`, "d9:a"]) {
    const list = await readAllowList(dir.write("a.torrent", form));
    assert.deepEqual([list.hashes.size, list.problems.length], [0, 1], form);
  }
});
