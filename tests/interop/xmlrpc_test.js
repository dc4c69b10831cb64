import assert from "node:assert/strict";
import { promisify } from "node:util";
import * as fc from "fast-check";
import { Hono } from "hono";
import xmlrpc from "xmlrpc";
import {
  CGIHTTPRequestHandler,
  fetchHandler,
  ThreadingHTTPServer,
} from "../../http_server/mod.ts";
import { ServerProxy, SimpleXMLRPCDispatcher } from "../../xmlrpc/mod.ts";
import {
  eventually,
  freePort,
  ROOT,
  SEEDED,
  serve,
  tempDir,
} from "../support/fixtures.js";
import { denoRun, has, Process, run } from "../support/process.js";
import { rpcServer, values } from "../support/xmlrpc.js";

const PYTHON = "/usr/bin/python3";
const ignore = !has(PYTHON, "--version");
const python = (source, ...args) => run(PYTHON, ["-c", source, ...args]);

Deno.test("Python's client calls our server", { ignore }, async () => {
  await using server = rpcServer({ allowNone: true });
  const output = await python(
    `
import datetime, sys, xmlrpc.client as rpc
proxy = rpc.ServerProxy(sys.argv[1], allow_none=True, use_builtin_types=True)
value = {"a": [1, -2.5e-9, None, True, "é😀 <&>" * 999], "": b"\\0\\xff", "when": datetime.datetime(1950, 1, 2, 3, 4, 5)}
print(proxy.echo(value) == value)
multi = rpc.MultiCall(proxy)
multi.add(2, 3)
multi.nonesuch()
results = multi()
print(results[0])
try:
    results[1]
except rpc.Fault as fault:
    print(fault.faultCode)`,
    server.url,
  );
  assert.equal(output, "True\n5\n-32601\n");
});

Deno.test("our client calls Python's server, and any value comes back", {
  ignore,
}, async () => {
  await using server = new Process(PYTHON, [
    "-c",
    `
from xmlrpc.server import SimpleXMLRPCServer
server = SimpleXMLRPCServer(("127.0.0.1", 0), logRequests=False, allow_none=True)
server.register_function(lambda value: value, "echo")
server.register_multicall_functions()
print("127.0.0.1:%d" % server.server_address[1], flush=True)
server.serve_forever()`,
  ]);
  const { port } = await server.address();
  using proxy = new ServerProxy(`http://127.0.0.1:${port}`, {
    allowNone: true,
    gzip: true,
  });
  // Python writes a CR raw, and any XML reader takes that for a line feed.
  await fc.assert(
    fc.asyncProperty(
      values('a <>&]"\n\t\x7f\x85é\u2028😀'),
      async (value) => assert.deepEqual(await proxy.call("echo", value), value),
    ),
    { ...SEEDED, numRuns: 400 },
  );
  const long = "x".repeat(100_000);
  const [good, bad] = await proxy.multicall((
    api,
  ) => [api.echo(long), api.nonesuch()]);
  assert.deepEqual([good.value, bad.reason.faultCode], [long, 1]);
});

Deno.test("npm's client calls our server", async () => {
  await using server = rpcServer();
  const client = xmlrpc.createClient(server.url);
  const call = promisify(client.methodCall.bind(client));
  const value = { list: [1, 2.5, true, "é <&>"] };
  assert.deepEqual(await call("echo", [value]), value);
  await assert.rejects(call("nonesuch", []), { faultCode: -32601 });
});

Deno.test("Python's client reaches the CGI handler through our HTTP server", {
  ignore,
}, async () => {
  using dir = tempDir({
    "cgi-bin/rpc": `#!/bin/sh\nexec "${Deno.execPath()}" ${
      denoRun("--allow-env", `${ROOT}examples/xmlrpc_cgi.ts`).join(" ")
    }\n`,
  });
  class Site extends CGIHTTPRequestHandler {
    directory = dir.path;
    cgiEnv = Deno.env.toObject();
    logMessage() {}
  }
  await using server = serve(new ThreadingHTTPServer({ port: 0 }, Site));
  const output = await python(
    "import sys, xmlrpc.client as rpc; print(rpc.ServerProxy(sys.argv[1]).pow(2, 10))",
    `http://127.0.0.1:${server.serverPort}/cgi-bin/rpc`,
  );
  assert.equal(output, "1024\n");
});

Deno.test("a dispatcher mounts on Hono", async () => {
  const dispatcher = new SimpleXMLRPCDispatcher();
  dispatcher.registerFunction(Math.abs);
  const app = new Hono().post(
    "/rpc",
    (c) => dispatcher.fetch(c.req.raw, c.env),
  );
  class Handler extends fetchHandler(app.fetch) {
    logMessage() {}
  }
  await using server = serve(new ThreadingHTTPServer({ port: 0 }, Handler));
  using proxy = new ServerProxy(`http://127.0.0.1:${server.serverPort}/rpc`);
  assert.equal(await proxy.call("abs", -4), 4);
});

Deno.test("our client drives Supervisor over its Unix socket", {
  ignore: !has("supervisord", "--version"),
}, async () => {
  using dir = tempDir({
    "colour.sh": "#!/bin/sh\nprintf '\\033[31mred\\033[0m'\nexec sleep 30\n",
  });
  dir.write(
    "conf",
    `
[supervisord]
nodaemon = true
logfile = ${dir.at("log")}
pidfile = ${dir.at("pid")}
childlogdir = ${dir.path}
[unix_http_server]
file = ${dir.at("sock")}
username = ada
password = hunter2
[rpcinterface:supervisor]
supervisor.rpcinterface_factory = supervisor.rpcinterface:make_main_rpcinterface
[program:colour]
command = ${dir.at("colour.sh")}
autostart = false
startsecs = 0
`,
  );
  await using daemon = new Process("supervisord", ["-c", dir.at("conf")]);
  await daemon.match(/supervisord started/);
  using proxy = new ServerProxy(`unix://ada:hunter2@${dir.at("sock")}`);
  const { supervisor } = proxy.methods;
  assert.equal(await supervisor.startProcess("colour"), true);
  await eventually(async () =>
    await supervisor.readProcessStdoutLog("colour", 0, 0) ===
      "\x1b[31mred\x1b[0m"
  );
  const [all, missing] = await proxy.multicall(({ supervisor }) => [
    supervisor.getAllProcessInfo(),
    supervisor.getProcessInfo("nonesuch"),
  ]);
  assert.deepEqual([all.value[0].name, missing.reason.faultCode], [
    "colour",
    10,
  ]);
  assert.equal(await supervisor.stopProcess("colour"), true);
  await assert.rejects(new ServerProxy(`unix://${dir.at("sock")}`).call("a"), {
    status: 401,
  });
});

Deno.test("our client drives aria2 over HTTP", {
  ignore: !has("aria2c", "--version"),
}, async () => {
  using dir = tempDir();
  await using files = serve(
    new ThreadingHTTPServer(
      { port: 0 },
      class extends fetchHandler(() => new Response("fetched")) {
        logMessage() {}
      },
    ),
  );
  const port = freePort();
  await using daemon = new Process("aria2c", [
    ..."--no-conf --enable-rpc --rpc-secret=s --disable-ipv6 --enable-dht=false --no-proxy=127.0.0.1"
      .split(" "),
    `--rpc-listen-port=${port}`,
    `--dir=${dir.path}`,
  ]);
  await daemon.match(/listening on TCP/);
  using proxy = new ServerProxy(`http://127.0.0.1:${port}/rpc`);
  const { aria2 } = proxy.methods;
  const gid = await aria2.addUri("token:s", [
    `http://127.0.0.1:${files.serverPort}/`,
  ], { out: "file" });
  await eventually(async () =>
    (await aria2.tellStatus("token:s", gid)).status === "complete"
  );
  assert.equal(dir.read("file"), "fetched");
  const [version, denied] = await proxy.multicall(({ aria2 }) => [
    aria2.getVersion("token:s"),
    aria2.getVersion("token:wrong"),
  ]);
  assert.match(version.value.version, /^\d/);
  assert.equal(denied.reason.faultString, "Unauthorized");
});
