import assert from "node:assert/strict";
import {
  DocXMLRPCServer,
  dumps,
  loads,
  ServerProxy,
  SimpleXMLRPCDispatcher,
  SimpleXMLRPCRequestHandler,
  SimpleXMLRPCServer,
} from "../../xmlrpc/mod.ts";
import { makeCertificate } from "../support/certificate.js";
import { captureConsole, serve, tempDir } from "../support/fixtures.js";
import { batteries } from "../support/process.js";
import { rpcServer } from "../support/xmlrpc.js";
import { puppet } from "./puppet.js";

const URL = "http://rpc.test";

Deno.test("a misspelt or misplaced option gets one warning that names the right one", async () => {
  using warnings = captureConsole();
  const dispatcher = new SimpleXMLRPCDispatcher({ rpcPaths: ["/a"] });
  dispatcher.registerInstance({}, { allow_dotted_names: true });
  dispatcher.registerFunction(Math.abs, "abs", { signature: [["int"]] });
  for (let i = 0; i < 2; i++) {
    new ServerProxy(URL, { allow_none: true, mine: 1 });
  }
  new ServerProxy(URL, { headers: { "Content-Length": "1" } });
  new ServerProxy(URL, { caCerts: ["unused"] });
  loads(dumps([], { methodname: "a" }), { maxsize: 1 });
  await using _simple = new SimpleXMLRPCServer({ port: 0 }, { title: "a" });
  await using _doc = new DocXMLRPCServer({ port: 0 }, {
    title: "a",
    allowNone: true,
    headTimeout: 1,
  });
  const expected = [
    /rpcPaths.*SimpleXMLRPCServer/,
    /allowDottedNames/,
    /signatures/,
    /allowNone/,
    /content-length/,
    /caCerts.*https/,
    /methodName/,
    /maxSize/,
    /title.*DocXMLRPCServer/,
  ];
  assert.equal(warnings.all.length, expected.length, warnings.all.join("\n"));
  expected.forEach((pattern, i) => assert.match(warnings.all[i], pattern));
});

Deno.test("a bad value, or a protection that would be lost, is refused", async () => {
  const auth = { username: "a", password: "b" };
  assert.throws(() => new SimpleXMLRPCDispatcher({ auth }), /auth/);
  assert.throws(
    () => new SimpleXMLRPCDispatcher({ exposeErrors: "false" }),
    /exposeErrors/,
  );
  assert.throws(
    () => new SimpleXMLRPCServer({ port: 0 }, { rpcPaths: "/rpc" }),
    /rpcPaths/,
  );
  assert.throws(
    () => new ServerProxy(URL, { prxy: URL, Proxy: URL }),
    /did you mean proxy/,
  );
  assert.throws(
    () => new ServerProxy(URL, { auth: { user: "a" } }),
    /username/,
  );
  assert.throws(
    () => new ServerProxy(URL, { maxRedirects: Infinity }),
    /0 to 100/,
  );
  using server = puppet();
  await assert.rejects(
    new ServerProxy(`http://${server.host}`).request("a", [], { timeout: -1 }),
    /timeout/,
  );
});

Deno.test("a certificate in the address serves TLS, and a timeout may be very long", async () => {
  const tls = await makeCertificate();
  await using server = serve(
    new DocXMLRPCServer({ port: 0, ...tls }, { logRequests: false }),
  );
  server.registerFunction(
    () => new Promise((resolve) => setTimeout(resolve, 20, 1)),
    "slow",
  );
  for (const timeout of [2 ** 31, 1e15, Infinity]) {
    using proxy = new ServerProxy(`https://127.0.0.1:${server.serverPort}`, {
      timeout,
      caCerts: [tls.cert],
    });
    assert.equal(await proxy.call("slow"), 1);
  }
});

Deno.test("a call that times out in its handshake closes its socket", async () => {
  using server = puppet();
  using proxy = new ServerProxy(`https://${server.host}`);
  const stop = new AbortController();
  const aborted = assert.rejects(
    proxy.request("a", [], { signal: stop.signal }),
    /enough/,
  );
  const first = await server.clients.next();
  await first.take(5);
  stop.abort(new Error("enough"));
  await Promise.all([aborted, first.rest()]);
  await assert.rejects(
    proxy.request("a", [], { timeout: 1000 }),
    /was not sent/,
  );
  assert.equal((await (await server.clients.next()).rest())[0], "\x16");
});

Deno.test("a subclass may use the names maxSize, answerCall, describeMethods and lazyHeaders", async () => {
  class Own extends SimpleXMLRPCDispatcher {
    answerCall = "own";
    maxSize() {
      return "own";
    }
  }
  const dispatcher = new Own();
  dispatcher.registerFunction(() => dispatcher.maxSize(), "a");
  const mounted = new ServerProxy(URL, { fetch: dispatcher.fetch });
  assert.equal(await mounted.call("a"), "own");
  assert.equal(new SimpleXMLRPCDispatcher({ maxSize: 7 }).maxSize, 7);

  class Handler extends SimpleXMLRPCRequestHandler {
    lazyHeaders = "own";
  }
  await using server = rpcServer({ requestHandler: Handler });
  using proxy = new ServerProxy(server.url);
  assert.equal(await proxy.call("add", 1, 2), 3);
  await using doc = rpcServer({}, DocXMLRPCServer);
  doc.dispatcher.describeMethods = "own";
  assert.match(await (await fetch(doc.url)).text(), /<h2>add/);
});

Deno.test("xmlrpc serve answers nil for nothing, or true under --no-nil", async () => {
  using dir = tempDir({ "api.js": "export function nothing() {}" });
  for (const [flags, result] of [[[], null], [["--no-nil"], true]]) {
    await using server = batteries([
      "xmlrpc",
      "serve",
      dir.at("api.js"),
      "--port",
      0,
      ...flags,
    ]);
    using proxy = new ServerProxy(
      `http://127.0.0.1:${(await server.address()).port}`,
    );
    assert.equal(await proxy.call("nothing"), result);
    assert.equal("nil" in await proxy.call("system.getCapabilities"), !result);
  }
});
