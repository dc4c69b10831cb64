import assert from "node:assert/strict";
import { ThreadingHTTPServer } from "../../http_server/mod.ts";
import { captureConsole, serve } from "../support/fixtures.js";
import { Mirror } from "./servers.js";
import { ask, get, head, statusOf } from "./wire.js";

class Handler extends Mirror {
  do_PUT() {
    this.logError("odd %s", "\n");
    this.sendError(404);
  }
}

const logging = (options) =>
  serve(new ThreadingHTTPServer({ port: 0 }, Handler, options));

Deno.test("the JSON log has one object for each request, refused ones too", async () => {
  using log = captureConsole();
  await using server = logging({ logFormat: "json" });
  const next = async () => JSON.parse(await log.next());
  await get(server, '/a?"b"');
  const { time, ms, ...line } = await next();
  assert.ok(Date.parse(time) > 0 && ms >= 0);
  assert.deepEqual(line, {
    peer: "127.0.0.1",
    method: "GET",
    path: '/a?"b"',
    status: 200,
    bytes: 6,
  });

  const { body } = await ask(server, head("PUT", "/"));
  assert.equal((await next()).message, "odd \n");
  const missing = await next();
  assert.deepEqual([missing.status, missing.bytes], [404, body.length]);

  await ask(server, "GET /a HTTP/1.1\r\n\r\n");
  assert.match((await next()).reason, /Host/);
  await server[Symbol.asyncDispose]();
  assert.equal(log.all.length, 4);
  assert.throws(() => logging({ logFormat: "xml" }), /Invalid logFormat "xml"/);
});

Deno.test("quiet silences requests in either format, but not errors", async () => {
  for (const logFormat of ["text", "json"]) {
    using log = captureConsole();
    await using server = logging({ quiet: true, logFormat });
    await get(server, "/");
    await ask(server, head("PUT", "/"));
    assert.equal(log.all.length, 1);
    assert.match(log.all[0], /odd/);
  }
});

Deno.test("the option auth guards any handler", async () => {
  const auth = { username: "u", password: "p" };
  await using server = logging({ auth, quiet: true });
  assert.match((await get(server, "/")).get("www-authenticate"), /^Basic /);
  for (const [login, status] of [["u:p", 200], ["u:x", 401]]) {
    const Authorization = `Basic ${btoa(login)}`;
    assert.equal(await statusOf(server, "/", { Authorization }), status);
  }
});
