import assert from "node:assert/strict";
import { EventEmitter } from "node:events";
import { deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import {
  DocXMLRPCServer,
  dumps,
  Fault,
  getCaller,
  loads,
  ServerProxy,
  SimpleXMLRPCDispatcher,
  SimpleXMLRPCRequestHandler,
} from "../../xmlrpc/mod.ts";
import { bytes, exchange } from "../support/client.js";
import { captureConsole, tempDir } from "../support/fixtures.js";
import { denoRun, run } from "../support/process.js";
import { rpcServer } from "../support/xmlrpc.js";

const MODULE = import.meta.resolve("../../xmlrpc/mod.ts");
const call = (methodName, ...params) => dumps(params, { methodName });

async function post(url, body, headers) {
  const response = await fetch(url, { method: "POST", body, headers });
  return { status: response.status, bytes: await response.bytes() };
}

Deno.test("async functions are served concurrently, and know their caller", async () => {
  await using server = rpcServer();
  const gate = Promise.withResolvers();
  server.registerFunction(async function wait() {
    await gate.promise;
    const { clientAddress, headers } = getCaller();
    return [clientAddress.hostname, headers.get("x-who")];
  });
  server.registerFunction(() => gate.resolve(), "open");
  using first = new ServerProxy(server.url, { headers: { "X-Who": "first" } });
  using second = new ServerProxy(server.url, {
    headers: { "X-Who": "second" },
  });
  assert.deepEqual(
    await Promise.all([
      first.call("wait"),
      second.call("wait"),
      second.call("open"),
    ]),
    [["127.0.0.1", "first"], ["127.0.0.1", "second"], true],
  );
  assert.throws(getCaller, /only while/);
});

Deno.test("each kind of failure has its standard code", async () => {
  await using server = rpcServer();
  server.registerFunction(() => Promise.reject(new Fault(7, "Mine")), "fault");
  server.registerFunction(() => assert.fail("secret"), "throws");
  server.registerFunction(() => ({ secret: NaN }), "unwritable");
  const cases = [
    ["\xff not xml", -32700],
    [`<!DOCTYPE a>${call("add").slice(38)}`, -32700],
    [dumps([1], { methodResponse: true }), -32600],
    [dumps(new Fault(1, "in a call")), -32600],
    [call("add", 1).replace(">1<", ">x<"), -32600],
    [call("toString"), -32601],
    [call("fault"), 7],
    [call("throws"), -32500],
    [call("unwritable"), -32500],
  ];
  for (const [body, faultCode] of cases) {
    const { bytes } = await post(server.url, body);
    assert.throws(() => loads(bytes), {
      faultCode,
      faultString: /^(?!.*secret)/,
    });
  }
  assert.deepEqual(
    server.errors.all.map(({ error, peer }) => [error.message, peer.hostname]),
    [
      ["secret", "127.0.0.1"],
      ["Cannot write result.secret: NaN is not finite", "127.0.0.1"],
    ],
  );
});

Deno.test("exposeErrors, allowNone and encoding change the replies", async () => {
  for (const encoding of ["iso-8859-1", "utf-16"]) {
    await using server = rpcServer({
      exposeErrors: true,
      allowNone: true,
      encoding,
    });
    server.registerFunction(() => assert.fail("é😀"), "throws");
    using proxy = new ServerProxy(server.url, { encoding });
    await assert.rejects(proxy.call("throws"), { faultString: "é😀" });
    assert.equal(await proxy.call("echo"), null);
    const { bytes } = await post(server.url, call("echo", "é"));
    assert.ok(bytes.includes(0xe9));
  }
});

Deno.test("an instance exposes its methods and nothing else", async () => {
  class Base {
    inherited() {
      return this.value;
    }
    shadowed() {}
  }
  class Api extends Base {
    value = 1;
    shadowed = 0;
    own = () => 2;
    users = { count: () => 3, _all: () => 0, api: this };
    cache = new Map([[1, 1]]);
    list = [];
    headers = new Headers();
    events = new EventEmitter();
    items = (function* () {})();
    _hidden() {}
    get getter() {
      return assert.fail();
    }
  }
  await using server = rpcServer();
  using proxy = new ServerProxy(server.url);
  const isHidden = (name) =>
    assert.rejects(proxy.call(name), { faultCode: -32601 }, name);
  server.registerInstance(new Api());
  assert.deepEqual([await proxy.call("inherited"), await proxy.call("own")], [
    1,
    2,
  ]);
  await isHidden("users.count");
  server.registerInstance(new Api(), { allowDottedNames: true });
  assert.equal(await proxy.methods.users.count(), 3);
  const hidden =
    "_hidden constructor getter getter.x value shadowed toString " +
    "hasOwnProperty __proto__.inherited own.call own.constructor users._all " +
    "headers.set events.emit items.next users.valueOf cache.clear list.push constructor.constructor .";
  for (const name of hidden.split(" ")) await isHidden(name);
  assert.deepEqual(
    (await proxy.call("system.listMethods")).filter((name) =>
      !/^system/.test(name)
    ),
    ["add", "echo", "inherited", "own", "users.count"],
  );
  assert.deepEqual(server.errors.all, []);
});

Deno.test("_dispatch gets the calls that no function has", async () => {
  await using server = rpcServer();
  server.registerInstance({ _dispatch: (name, params) => [name, params] });
  using proxy = new ServerProxy(server.url);
  assert.deepEqual(await proxy.call("a.b", 1, 2), ["a.b", [1, 2]]);
  assert.equal(await proxy.call("add", 1, 2), 3);
});

Deno.test("introspection and the page show what was registered", async () => {
  await using server = rpcServer({ title: "<Sums>" }, DocXMLRPCServer);
  const signatures = [["int", "int", "int"]];
  server.registerFunction(Math.max, "a<b>", { help: "<script>", signatures });
  using proxy = new ServerProxy(server.url);
  const { system } = proxy.methods;
  assert.equal(await system.methodHelp("a<b>"), "<script>");
  assert.deepEqual(await system.methodSignature("a<b>"), signatures);
  assert.equal(await system.methodSignature("add"), "undef");
  await assert.rejects(system.methodHelp("nonesuch"), { faultCode: -32601 });
  const html = await (await fetch(server.url)).text();
  assert.match(
    html,
    /&lt;Sums&gt;[^]*a&lt;b&gt;\(int, int\): int[^]*&lt;script&gt;/,
  );
});

Deno.test("a multicall's calls fail alone, and it is capped and can't nest", async () => {
  await using server = rpcServer({ maxMulticall: 4 });
  server.registerFunction(() => NaN, "unwritable");
  using proxy = new ServerProxy(server.url);
  const results = await proxy.multicall((api) => [
    api.echo([1]),
    api.unwritable(),
    api.system.multicall([]),
    api.nonesuch(),
  ]);
  assert.deepEqual(
    results.map(({ value, reason }) => value ?? reason.faultCode),
    [[1], -32500, -32600, -32601],
  );
  assert.equal(
    (await proxy.call("system.multicall", [5]))[0].faultCode,
    -32600,
  );
  await assert.rejects(
    proxy.multicall((api) => Array(5).fill(api.echo(1))),
    /maxMulticall/,
  );
});

Deno.test("rpcPaths, of the server or of the handler, choose the paths", async () => {
  class Elsewhere extends SimpleXMLRPCRequestHandler {
    rpcPaths = ["/other"];
  }
  const cases = [
    [{}, [200, 200, 404]],
    [{ rpcPaths: [] }, [200, 200, 200]],
    [{ requestHandler: Elsewhere }, [404, 404, 200]],
  ];
  for (const [options, statuses] of cases) {
    await using server = rpcServer(options);
    for (const [i, path] of ["/", "/RPC2?a", "/other"].entries()) {
      const { status } = await post(
        new URL(path, server.url),
        call("add", 1, 2),
      );
      assert.equal(status, statuses[i]);
    }
  }
});

Deno.test("requests are logged unless logRequests is off", async () => {
  using log = captureConsole();
  await using server = rpcServer({ logRequests: undefined });
  await post(server.url, call("add", 1, 2));
  await using json = rpcServer({ logRequests: false, logFormat: "json" });
  await post(json.url, call("add", 1, 2));
  server.logRequests = false;
  await post(server.url, call("add", 1, 2));
  assert.equal(log.all.length, 1);
  assert.match(log.all[0], /"POST \/RPC2 HTTP\/1.1" 200/);
});

Deno.test("the size limit counts what is decompressed, and comes quickly", async () => {
  await using server = rpcServer({ maxSize: 1000 });
  const send = async (body) =>
    (await post(server.url, body, { "Content-Encoding": "gzip" })).status;
  assert.equal(await send(gzipSync(call("echo", "x".repeat(500)))), 200);
  assert.equal(await send(gzipSync(call("echo", "x".repeat(5000)))), 413);
  assert.equal(await send("no gzip"), 400);
  assert.equal(
    (await post(server.url, "", { "Content-Encoding": "br" })).status,
    415,
  );
  const head = "POST / HTTP/1.1\r\nHost: x\r\n";
  const refused = /^HTTP\/1.1 413 [^]*1000 bytes \(maxSize\)/;
  assert.match(
    await exchange(server, `${head}Content-Length: 9999999\r\n\r\n`),
    refused,
  );
  assert.match(
    await exchange(
      server,
      `${head}Transfer-Encoding: chunked\r\n\r\nfff\r\n${"x".repeat(2000)}`,
    ),
    refused,
  );
});

Deno.test("a dispatcher's fetch mounts on Deno.serve", async () => {
  const dispatcher = new SimpleXMLRPCDispatcher({ maxSize: 1000 });
  dispatcher.registerFunction(() => getCaller().clientAddress.hostname, "who");
  const options = { hostname: "127.0.0.1", port: 0, onListen() {} };
  await using server = Deno.serve(options, dispatcher.fetch);
  using proxy = new ServerProxy(`http://127.0.0.1:${server.addr.port}/any`);
  assert.equal(await proxy.call("who"), "127.0.0.1");
  const statusOf = async (init) =>
    (await dispatcher.fetch(new Request("http://x/", init))).status;
  assert.equal(await statusOf({}), 405);
  assert.equal(await statusOf({ method: "POST", body: "x".repeat(1001) }), 413);
});

Deno.test("the CGI handler answers standard input, or the text it is given", async () => {
  using dir = tempDir({
    "cgi.js": `import { CGIXMLRPCRequestHandler, getCaller } from "${MODULE}";
      const handler = new CGIXMLRPCRequestHandler();
      handler.registerFunction((a) => a + getCaller().headers.get("x-b"), "join");
      await handler.handleRequest(Deno.args[0]);`,
  });
  const cgi = (env, input, ...args) =>
    run(Deno.execPath(), denoRun("--allow-env", dir.at("cgi.js"), ...args), {
      input,
      env: { REQUEST_METHOD: "POST", HTTP_X_B: "b", ...env },
    });
  const xml = call("join", "a");
  for (
    const output of [
      await cgi({ CONTENT_LENGTH: String(xml.length) }, `${xml}trailing`),
      await cgi({}, "", xml),
    ]
  ) {
    const [head, body] = output.split("\r\n\r\n");
    assert.equal(
      head,
      `Content-Type: text/xml\r\nContent-Length: ${body.length}`,
    );
    assert.deepEqual(loads(body).params, ["ab"]);
  }
  assert.match(await cgi({ REQUEST_METHOD: "GET" }, ""), /^Status: 405/);
});

Deno.test("a call may be deflated, with zlib's header or without", async () => {
  await using server = rpcServer({ maxSize: 1000 });
  const send = (body) =>
    post(server.url, body, { "Content-Encoding": "deflate" });
  for (const deflate of [deflateSync, deflateRawSync]) {
    const { bytes } = await send(deflate(call("add", 1, 2)));
    assert.deepEqual(loads(bytes).params, [3]);
    assert.equal(
      (await send(deflate(call("echo", "x".repeat(5000))))).status,
      413,
    );
    assert.equal(
      (await send(deflate(call("add", 1, 2)).subarray(0, 40))).status,
      400,
    );
  }
});

Deno.test("the server refuses what only the client is lenient about", async () => {
  await using server = rpcServer({ replaceInvalidBytes: true });
  const echo = (xml) => call("echo", 1).replace("<int>1</int>", xml);
  const cases = [
    [echo("<double>nan</double>"), -32600],
    [echo("<array><value>1</value></array>"), -32600],
    [echo("<double>inf</double>"), -32600],
    [echo("<biginteger>1</biginteger>"), -32600],
    [echo("<bigdecimal>1</bigdecimal>"), -32600],
    [bytes(echo("\xff")), -32700],
    [`Warning\n${echo("a")}`, -32700],
  ];
  for (const [body, faultCode] of cases) {
    const reply = await post(server.url, body);
    assert.throws(() => loads(reply.bytes), { faultCode });
  }
  const body = call("add", 1, 2);
  const length = `Content-Length: ${body.length}\r\n`;
  for (const fields of [length + length, `${length}X-A: b\r\n c\r\n`]) {
    assert.match(
      await exchange(
        server,
        `POST / HTTP/1.1\r\nHost: x\r\n${fields}\r\n${body}`,
      ),
      /^HTTP\/1.1 400/,
    );
  }
});

Deno.test("a call that declares no encoding is read in its Content-Type's", async () => {
  await using server = rpcServer();
  const reply = await post(
    server.url,
    bytes(call("echo", "é").split("\n")[1]),
    { "Content-Type": "text/xml; charset=ISO-8859-1" },
  );
  assert.deepEqual(loads(reply.bytes).params, ["é"]);
});

Deno.test("system.getCapabilities lists what is turned on, and yields to the user's own", async () => {
  const capabilities = async (dispatcher) => {
    dispatcher.registerIntrospectionFunctions();
    const caller = { clientAddress: undefined, headers: new Headers() };
    return loads(
      await dispatcher.answerCall(call("system.getCapabilities"), caller),
    ).params[0];
  };
  const plain = await capabilities(new SimpleXMLRPCDispatcher());
  assert.deepEqual(Object.keys(plain), [
    "xmlrpc",
    "faults_interop",
    "introspect",
  ]);
  assert.equal(plain.faults_interop.specVersion, 20010516);
  const full = new SimpleXMLRPCDispatcher({ allowNone: true });
  full.registerMulticallFunctions();
  assert.deepEqual(Object.keys(await capabilities(full)).slice(3), [
    "system.multicall",
    "nil",
  ]);
  const own = new SimpleXMLRPCDispatcher();
  own.registerFunction(() => "own", "system.getCapabilities");
  assert.equal(await capabilities(own), "own");
});
