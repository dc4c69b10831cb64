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
