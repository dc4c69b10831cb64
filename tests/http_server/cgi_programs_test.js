// CGI scripts that need no shell, and so run on Windows too.
import assert from "node:assert/strict";
import { CGIHTTPRequestHandler } from "../../http_server/mod.ts";
import { needs } from "../support/capabilities.js";
import { Client } from "../support/client.js";
import { tempDir } from "../support/fixtures.js";
import { start } from "./servers.js";
import {
  ask,
  chunk,
  CHUNKED,
  get,
  head,
  open,
  post,
  readChunk,
  readHead,
  statusOf,
} from "./wire.js";

const TEXT = 'console.log("Content-Type: text/plain\\n");';
const SHOW =
  `${TEXT} console.log(JSON.stringify({ env: Deno.env.toObject(), args: Deno.args, cwd: Deno.cwd() }));`;

const site = (dir, members) =>
  start(CGIHTTPRequestHandler, {
    directory: dir.path,
    cgiInterpreters: { ".MJS": [Deno.execPath(), "run", "-A"] },
    ...members,
  });

Deno.test("an interpreter runs a script by its extension, with nothing of the request as an argument", async () => {
  using dir = tempDir({
    "cgi-bin/a b.mjs": SHOW,
    "cgi-bin/a.txt": SHOW,
    "a.mjs": SHOW,
  });
  await using server = site(dir);
  const target = "/cgi-bin/a%20b.mjs/c:d?--help+%26";
  const { env, args, cwd } = JSON.parse((await get(server, target)).body);
  assert.deepEqual(
    [args, cwd, env.SCRIPT_FILENAME, env.REQUEST_URI, env.PATH_INFO],
    [[], dir.at("cgi-bin"), dir.at("cgi-bin/a b.mjs"), target, "/c:d"],
  );
  assert.equal(await statusOf(server, "/cgi-bin/a.txt"), 403);
  assert.equal((await get(server, "/a.mjs")).body, SHOW);
});

Deno.test("an interpreter that is not installed gives 502, and the log names it", async () => {
  using dir = tempDir({ "cgi-bin/a.php": "" });
  await using server = site(dir, {
    cgiInterpreters: { ".php": "no-such-php" },
  });
  assert.equal(await statusOf(server, "/cgi-bin/a.php"), 502);
  assert.match((await server.log.next())[2], /no-such-php/);
});

Deno.test("a program gets its body, with a length or in chunks", async () => {
  using dir = tempDir({
    "cgi-bin/a.mjs":
      `${TEXT} await Deno.stdin.readable.pipeTo(Deno.stdout.writable);`,
  });
  await using server = site(dir);
  const large = "a\r\n\x1a\xff".repeat(300_000);
  const chunked = head("POST", "/cgi-bin/a.mjs", CHUNKED) + chunk(large) +
    chunk("");
  assert.equal(
    (await ask(server, post("/cgi-bin/a.mjs", "a\r\n"))).body,
    "a\r\n",
  );
  assert.ok((await ask(server, chunked)).body === large);
});

Deno.test("a stuck program is ended, and its reply left unfinished", async () => {
  using dir = tempDir({
    "cgi-bin/a.mjs": `
      const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
      ${TEXT} console.log(String(listener.addr.port));
      for await (const conn of listener) globalThis.kept = conn;`,
  });
  await using server = site(dir, { cgiTimeout: 5000 });
  using client = await open(server, head("GET", "/cgi-bin/a.mjs"));
  await readHead(client);
  using watcher = await Client.to({
    hostname: "127.0.0.1",
    port: Number(await readChunk(client)),
  });
  assert.deepEqual([await watcher.rest(), await client.rest()], ["", ""]);
});

Deno.test(
  "on Windows, Deno's scripts and batch files run by their extension",
  needs("windows"),
  async () => {
    const batch =
      "@echo off\r\necho Content-Type: text/plain\r\necho.\r\necho %REQUEST_METHOD% [%1]\r\n";
    using dir = tempDir({
      "cgi-bin/a.ts": SHOW,
      "cgi-bin/a.js": SHOW,
      "cgi-bin/a b.bat": batch,
      "cgi-bin/a.CMD": batch,
      "cgi-bin/a.py": "",
    });
    await using server = site(dir);
    for (const name of ["a.ts", "A.JS"]) {
      const { env } = JSON.parse((await get(server, `/cgi-bin/${name}`)).body);
      assert.equal(
        env.SystemRoot ?? env.SYSTEMROOT,
        Deno.env.get("SystemRoot"),
      );
    }
    for (const name of ["a%20b.bat", "a.cmd"]) {
      assert.equal(
        (await get(server, `/cgi-bin/${name}/x&y?a&b`)).body,
        "GET []\r\n",
      );
    }
    assert.equal(await statusOf(server, "/cgi-bin/a.py"), 403);
  },
);
