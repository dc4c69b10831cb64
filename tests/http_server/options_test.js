import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { makeCertificate } from "../support/certificate.js";
import { Client } from "../support/client.js";
import { tempDir } from "../support/fixtures.js";
import { site } from "./servers.js";
import { ask, get, head, readReply, statusOf } from "./wire.js";

const auth = { username: "zoë", password: "a:b" };
const basic = (login) => `Basic ${Buffer.from(login).toString("base64")}`;

Deno.test("tls serves files over HTTPS", async () => {
  const tls = await makeCertificate();
  const content = "0123456789".repeat(100_000);
  using dir = tempDir({ a: content });
  await using server = site(dir, {}, { tls });
  using client = await (await Client.to(server)).startTls(tls);
  await client.send(head("GET", "/a") + head("GET", "/none"));
  assert.ok((await readReply(client)).body === content);
  assert.equal((await readReply(client)).status, 404);
});

Deno.test("auth admits the one login, and tells others nothing of what exists", async () => {
  using dir = tempDir({ a: "open" });
  await using server = site(dir, { auth });
  for (
    const Authorization of [
      basic("zoë:a:b"),
      basic("zoë:a:b").replace("Basic", "bASIC "),
    ]
  ) {
    assert.equal((await get(server, "/a", { Authorization })).body, "open");
  }
  for (
    const Authorization of [
      "",
      "Basic",
      "Basic !",
      "Bearer x",
      ...["zoë:a", "zoë:a:bc", "zoe:a:b", ":"].map(basic),
    ]
  ) {
    assert.equal(
      await statusOf(server, "/a", { Authorization }),
      401,
      Authorization,
    );
  }
  for (
    const request of [
      head("GET", "/"),
      head("GET", "/none"),
      head("HEAD", "/a"),
      head("PUT", "/a"),
    ]
  ) {
    const reply = await ask(server, request);
    assert.equal(reply.status, 401);
    assert.match(reply.get("www-authenticate"), /^Basic realm=/);
  }
});

Deno.test("cors opens every reply, and answers a preflight without a login", async () => {
  using dir = tempDir({ a: "" });
  const preflight = head("OPTIONS", "/a", {
    Origin: "http://a.test",
    "Access-Control-Request-Method": "GET",
    "Access-Control-Request-Headers": "authorization",
  });
  await using server = site(dir, { cors: true, auth });
  const reply = await ask(server, preflight);
  assert.deepEqual(
    [
      reply.status,
      ...["origin", "methods", "headers"].map((name) =>
        reply.get(`access-control-allow-${name}`)
      ),
    ],
    [204, "*", "GET", "authorization"],
  );
  for (const fields of [{}, { Authorization: basic("zoë:a:b") }]) {
    assert.equal(
      (await get(server, "/a", fields)).get("access-control-allow-origin"),
      "*",
    );
  }
  await using closed = site(dir);
  assert.equal((await ask(closed, preflight)).status, 501);
  assert.equal(
    (await get(closed, "/a")).get("access-control-allow-origin"),
    null,
  );
});

Deno.test("spa answers a missing page with the top index, but not a missing asset", async () => {
  using dir = tempDir({ "index.html": "app", "a.js": "code" });
  await using server = site(dir, { spa: true });
  for (
    const [path, fields] of [["/users/1"], ["/users/"], ["/v1.2", {
      Accept: "text/html,*/*",
    }]]
  ) {
    const reply = await get(server, path, fields);
    assert.deepEqual([reply.body, reply.get("content-type")], [
      "app",
      "text/html; charset=utf-8",
    ]);
  }
  assert.equal((await get(server, "/a.js")).body, "code");
  assert.equal(await statusOf(server, "/b.js", { Accept: "*/*" }), 404);
  Deno.removeSync(dir.at("index.html"));
  assert.equal(await statusOf(server, "/users/1"), 404);
});

Deno.test("extraHeaders, in any form, go with files, listings, redirects and errors", async () => {
  using dir = tempDir({ "a/b": "" });
  for (
    const extraHeaders of [{ X: "1" }, [["X", "1"]], new Headers({ X: "1" })]
  ) {
    await using server = site(dir, { extraHeaders });
    for (const path of ["/a/b", "/a/", "/a", "/none"]) {
      assert.equal((await get(server, path)).get("x"), "1");
    }
  }
});

Deno.test("extraHeaders replace the server's fields of the same name", async () => {
  using dir = tempDir({ a: "" });
  const extraHeaders = {
    "content-type": "a/b",
    "SERVER": "mine",
    "Access-Control-Allow-Origin": "http://a.test",
  };
  await using server = site(dir, { extraHeaders, cors: true });
  for (const path of ["/a", "/", "/none"]) {
    const reply = await get(server, path);
    for (const name in extraHeaders) {
      assert.equal(reply.get(name), extraHeaders[name]);
    }
  }
});

Deno.test("cleanUrls finds a page without its extension, even beside a folder", async () => {
  using dir = tempDir({
    "about.html": "about",
    "blog.html": "blog",
    "blog/1.html": "1",
    a: "a",
    "a.html": "",
  });
  await using server = site(dir, { cleanUrls: true });
  for (const path of ["/about", "/blog", "/blog/1", "/a"]) {
    assert.equal((await get(server, `${path}?q`)).body, path.split("/").at(-1));
  }
  assert.match(
    (await get(server, "/about")).get("content-type"),
    /^text\/html/,
  );
  assert.equal(await statusOf(server, "/about/"), 404);
  await using plain = site(dir);
  assert.equal(await statusOf(plain, "/about"), 404);
});

Deno.test("without showListings, only a folder with an index page is served", async () => {
  using dir = tempDir({ "a/index.html": "index", "b/c": "c" });
  await using server = site(dir, { showListings: false });
  for (
    const [path, status] of [["/", 404], ["/b/", 404], ["/a/", 200], [
      "/b/c",
      200,
    ]]
  ) {
    assert.equal(await statusOf(server, path), status, path);
  }
});

Deno.test("notFoundPage is sent whole with every 404, for as long as it exists", async () => {
  using dir = tempDir({ "404.html": "100% lost", ".env": "" });
  await using server = site(dir, { notFoundPage: "404.html" });
  for (const path of ["/none", "/a/b/", "/.env", "/a%2fb"]) {
    const reply = await get(server, path, {
      Range: "bytes=0-1",
      "If-None-Match": "*",
    });
    assert.deepEqual([reply.status, reply.body, reply.get("content-type")], [
      404,
      "100% lost",
      "text/html; charset=utf-8",
    ]);
  }
  Deno.removeSync(dir.at("404.html"));
  assert.match((await get(server, "/none")).body, /404 Not Found/);
});
