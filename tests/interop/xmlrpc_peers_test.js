// The client with servers as they are deployed, and the manual's recipes.
import assert from "node:assert/strict";
import { getCaller, ServerProxy } from "../../xmlrpc/mod.ts";
import { Client } from "../support/client.js";
import { eventually, freePort, ROOT, tempDir } from "../support/fixtures.js";
import { has, Process, run, script } from "../support/process.js";
import { rpcServer } from "../support/xmlrpc.js";

const PYTHON = "/usr/bin/python3";
const PROBES = {
  nginx: "-v",
  openssl: "version",
  php: "-v",
  rtorrent: "-h",
  mktorrent: "-h",
  tinyproxy: "-v",
};
const needing = (...names) => ({
  ignore: !names.every((name) => has(name, PROBES[name] ?? "--version")),
});

/** Runs the code under a heading of the manual, with other addresses in it. */
async function recipe(heading, replacements, cwd) {
  const page = Deno.readTextFileSync(`${ROOT}docs/xmlrpc.md`);
  let [, source] = /```ts\n(.*?)```/s.exec(page.split(`### ${heading}\n`)[1]);
  for (const [address, local] of Object.entries(replacements)) {
    assert.ok(source.includes(address), address);
    source = source.replace(address, local);
  }
  const { code, stdout, stderr } = await script(source, { cwd }).done;
  assert.equal(code, 0, stderr);
  return stdout;
}

/** Starts a program, and waits until it listens on a port of loopback. */
async function daemon(port, command, args, options) {
  const child = new Process(command, args, options);
  const isListening = () =>
    Client.to({ hostname: "127.0.0.1", port }).then(
      (client) => !client.conn.close(),
      () => false,
    );
  await eventually(isListening).catch(async () =>
    assert.fail(Deno.inspect(await child.stop()))
  );
  return child;
}

function nginx(dir, port, server) {
  const temps = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((
    kind,
  ) => `${kind}_temp_path ${dir.at(kind)};`);
  const config = dir.write(
    "nginx.conf",
    `daemon off; master_process off; pid ${dir.at("nginx.pid")}; events {}
    http { access_log off; ${temps.join(" ")} server { ${server} } }`,
  );
  return daemon(port, "nginx", ["-e", "stderr", "-p", dir.path, "-c", config]);
}

/** Makes NAME.pem and NAME.key with `openssl req -x509`. */
async function certificate(dir, name, flags) {
  const args =
    `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -out ${name}.pem -keyout ${name}.key ${flags}`;
  await run("openssl", args.split(" "), { cwd: dir.path });
  return { cert: dir.read(`${name}.pem`), key: dir.read(`${name}.key`) };
}

Deno.test(
  "Supervisor behind nginx gives a multicall what it gives each call",
  needing("supervisord", "nginx"),
  async () => {
    using dir = tempDir();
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
[rpcinterface:supervisor]
supervisor.rpcinterface_factory = supervisor.rpcinterface:make_main_rpcinterface
[program:web]
command = sleep 60
autostart = false
startsecs = 0
`,
    );
    await using supervisord = new Process("supervisord", [
      "-c",
      dir.at("conf"),
    ]);
    await supervisord.match(/supervisord started/);
    const port = freePort();
    await using _nginx = await nginx(
      dir,
      port,
      `listen 127.0.0.1:${port}; location / { proxy_pass http://unix:${
        dir.at("sock")
      }; }`,
    );
    const url = `http://127.0.0.1:${port}`;
    using proxy = new ServerProxy(url);
    const inMulticall = async (methodName, ...params) =>
      (await proxy.multicall(() => [{ methodName, params }]))[0].value;
    const withoutClock = (value) =>
      JSON.stringify(value).replace(/"now":\d+/, "");
    for (
      const call of [
        ["supervisor.getAllProcessInfo"],
        ["supervisor.getAllConfigInfo"],
        ["supervisor.getProcessInfo", "web"],
        ["supervisor.reloadConfig"],
        ["supervisor.clearAllProcessLogs"],
        ["system.methodSignature", "supervisor.getPID"],
      ]
    ) {
      assert.equal(
        withoutClock(await inMulticall(...call)),
        withoutClock(await proxy.call(...call)),
      );
    }
    const socket = "unix:///run/supervisor.sock";
    assert.equal(
      await recipe("Supervisor", { [socket]: url }),
      "web was STOPPED\n",
    );
    assert.equal(
      await recipe("Supervisor", { [socket]: `unix://${dir.at("sock")}` }),
      "web was RUNNING\n",
    );
    assert.equal(
      (await inMulticall("supervisor.stopProcess", "web:*"))[0].name,
      "web",
    );
  },
);

Deno.test(
  "our client drives rTorrent over SCGI",
  needing("rtorrent", "mktorrent"),
  async () => {
    using dir = tempDir({ "source/café.txt": "12345" });
    const [port, peerPort] = [freePort(), freePort()];
    // The torrent is never started, so its tracker is never asked.
    await run("mktorrent", [
      "-a",
      `http://127.0.0.1:${port}/`,
      "-o",
      dir.at("torrent"),
      dir.at("source/café.txt"),
    ]);
    const config = dir.write(
      "rc",
      `
system.daemon.set = true
dht.mode.set = disable
protocol.pex.set = no
trackers.use_udp.set = no
network.bind_address.set = 127.0.0.1
network.port_range.set = ${peerPort}-${peerPort}
network.scgi.open_port = 127.0.0.1:${port}
directory.default.set = ${dir.path}
`,
    );
    await using _rtorrent = await daemon(port, "rtorrent", [
      "-n",
      "-o",
      `import=${config}`,
    ]);
    const url = `scgi://127.0.0.1:${port}`;
    using proxy = new ServerProxy(url, { allowI8: true });
    await proxy.call("load.raw", "", Deno.readFileSync(dir.at("torrent")));
    await eventually(async () =>
      (await proxy.call("download_list", "")).length === 1
    );
    assert.equal(
      await recipe("rTorrent", { "scgi://127.0.0.1:5000": url }),
      "café.txt 5\n",
    );
    const max = await proxy.call("pieces.memory.max", "");
    assert.equal(max, 3_000_000_000);
    const [set, list, missing] = await proxy.multicall((api) => [
      api.pieces.memory.max.set("", max + 1),
      api.d.multicall2("", "main", "d.name="),
      api.d.name("nonesuch"),
    ]);
    assert.deepEqual([set.value, list.value, missing.status], [0, [[
      "café.txt",
    ]], "rejected"]);
    await assert.rejects(
      new ServerProxy(url).call("pieces.memory.max.set", "", max),
      { name: "Fault" },
    );
  },
);

Deno.test(
  "calls go through an HTTP proxy, and with a client certificate",
  needing("tinyproxy", "nginx", "openssl"),
  async () => {
    using dir = tempDir();
    const ca = await certificate(dir, "ca", "-subj /CN=authority");
    const signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE";
    const tls = await certificate(
      dir,
      "server",
      `-subj /CN=server ${signed} -addext subjectAltName=IP:127.0.0.1`,
    );
    await certificate(dir, "client", `-subj /CN=ada ${signed}`);
    await using server = rpcServer();
    await using secure = rpcServer({ tls });
    const callers = [];
    server.registerFunction(
      (a, b) => (callers.push(getCaller().headers), a + b),
      "add",
    );
    const [port, proxyPort] = [freePort(), freePort()];
    await using _nginx = await nginx(
      dir,
      port,
      `listen 127.0.0.1:${port} ssl;
    ssl_certificate server.pem; ssl_certificate_key server.key;
    ssl_client_certificate ca.pem; ssl_verify_client on;
    location / {
      proxy_pass http://127.0.0.1:${server.serverPort};
      proxy_set_header X-Subject $ssl_client_s_dn;
    }`,
    );
    const config = dir.write(
      "tinyproxy.conf",
      `Listen 127.0.0.1\nPort ${proxyPort}\nAllow 127.0.0.1\nConnectPort ${secure.serverPort}\n`,
    );
    await using tinyproxy = await daemon(proxyPort, "tinyproxy", [
      "-d",
      "-c",
      config,
    ]);
    const through = (url) =>
      recipe("Logins, redirects and proxies", {
        "127.0.0.1:3128": `127.0.0.1:${proxyPort}`,
        "https://rpc.example.com/RPC2": url,
      }, dir.path);
    const url = `https://127.0.0.1:${port}/RPC2`;
    const results = [
      await recipe("Client certificates", {
        "https://rpc.example.com/RPC2": url,
      }, dir.path),
      await through(server.url),
      await through(secure.url.replace("http", "https")),
    ];
    assert.deepEqual(results, ["5\n", "5\n", "5\n"]);
    assert.equal(callers[0].get("x-subject"), "CN=ada");
    assert.match(callers[1].get("via"), /tinyproxy/);
    assert.match(
      (await tinyproxy.stop()).stdout,
      new RegExp(`CONNECT 127.0.0.1:${secure.serverPort}`),
    );
    await assert.rejects(
      new ServerProxy(url, { caCerts: [ca.cert] }).call("add", 2, 3),
      { status: 400 },
    );
  },
);

Deno.test(
  "a certificate from plain openssl req -x509 is trusted, and no other with it",
  needing("openssl"),
  async () => {
    using dir = tempDir();
    const tls = await certificate(dir, "a", "-subj /CN=localhost");
    const other = await certificate(dir, "b", "-subj /CN=localhost");
    await using server = rpcServer({ tls });
    const url = `https://localhost:${server.serverPort}`;
    using proxy = new ServerProxy(url, { caCerts: [other.cert + tls.cert] });
    const long = crypto.getRandomValues(new Uint8Array(60_000)).toHex().repeat(
      20,
    );
    const results = await Promise.all(
      [1, 2, 3].map(() => proxy.call("echo", long)),
    );
    assert.ok(results.every((result) => result === long));
    assert.equal(await proxy.call("add", 1, 2), 3);
    const byAddress = url.replace("localhost", "127.0.0.1");
    const call = (at, caCerts) =>
      new ServerProxy(at, { caCerts }).call("add", 1, 2);
    await assert.rejects(call(url, []), /Cannot connect.*authority.*caCerts/);
    await assert.rejects(call(url, [other.cert]), /Cannot connect.*authority/);
    const { message } = await call(byAddress, [tls.cert]).catch((error) =>
      error
    );
    server.replaceCertificate(other);
    using strict = new ServerProxy(url, {
      caCerts: [other.cert],
      keepAlive: false,
    });
    assert.deepEqual([
      await strict.call("add", 1, 2),
      await strict.call("add", 2, 2),
    ], [3, 4]);
    server.replaceCertificate(tls);
    await assert.rejects(strict.call("add", 1, 2), /Cannot connect/);
    const advised = await certificate(
      dir,
      "c",
      `-subj /CN=c ${/"(-addext.*)"/.exec(message)[1]}`,
    );
    server.replaceCertificate(advised);
    using mended = new ServerProxy(byAddress, { caCerts: [advised.cert] });
    assert.equal(await mended.call("add", 1, 2), 3);
  },
);

/** Python's stock server, after `setup` has changed its `Handler` or `server`. */
function pythonServer(setup = "") {
  return new Process(PYTHON, [
    "-c",
    `
import ssl
from xmlrpc.server import SimpleXMLRPCRequestHandler, SimpleXMLRPCServer
class Handler(SimpleXMLRPCRequestHandler): pass
server = SimpleXMLRPCServer(("127.0.0.1", 0), Handler, logRequests=False)
runs = []
server.register_function(lambda: runs.append(1) or len(runs), "count")
server.register_function(float)
${setup}
print("127.0.0.1:%d" % server.server_address[1], flush=True)
server.serve_forever()`,
  ]);
}

const counts = (length) => Array.from({ length }, (_, i) => i + 1);

Deno.test(
  "500 calls at once to Python's stock server each run once",
  needing(PYTHON),
  async () => {
    await using server = pythonServer();
    using proxy = new ServerProxy(
      `http://127.0.0.1:${(await server.address()).port}`,
    );
    const results = await Promise.all(
      counts(500).map(() => proxy.call("count")),
    );
    assert.deepEqual(results.sort((a, b) => a - b), counts(500));
    assert.deepEqual([
      await proxy.call("float", "-inf"),
      await proxy.call("float", "nan"),
    ], [-Infinity, NaN]);
  },
);

Deno.test(
  "a server that keeps connections, but serves one at a time, gets to every call",
  needing(PYTHON),
  async () => {
    await using server = pythonServer('Handler.protocol_version = "HTTP/1.1"');
    using proxy = new ServerProxy(
      `http://127.0.0.1:${(await server.address()).port}`,
    );
    const results = await Promise.all(
      counts(20).map(() => proxy.call("count")),
    );
    assert.equal(new Set(results).size, 20);
  },
);

Deno.test(
  "200 calls to a Python server that closes silently each run once",
  needing(PYTHON),
  async () => {
    await using server = pythonServer(
      'Handler.protocol_version = "HTTP/1.1"\nHandler.handle = Handler.handle_one_request',
    );
    using proxy = new ServerProxy(
      `http://127.0.0.1:${(await server.address()).port}`,
    );
    for (const count of counts(200)) {
      assert.equal(
        await proxy.call("count"),
        count,
      );
    }
  },
);

Deno.test(
  "a call that a server refuses for want of a client certificate has not run",
  needing(PYTHON, "openssl"),
  async () => {
    using dir = tempDir();
    const { cert } = await certificate(
      dir,
      "a",
      "-subj /CN=a -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    );
    await using server = pythonServer(`
context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile="${
      dir.at("a.pem")
    }")
context.load_cert_chain("${dir.at("a.pem")}", "${dir.at("a.key")}")
context.verify_mode = ssl.CERT_REQUIRED
server.socket = context.wrap_socket(server.socket, server_side=True)`);
    using proxy = new ServerProxy(
      `https://127.0.0.1:${(await server.address()).port}`,
      { caCerts: [cert] },
    );
    for (let i = 0; i < 10; i++) {
      await assert.rejects(
        proxy.call("count"),
        /Cannot (connect|send)(?!.*may have run)/,
      );
    }
  },
);

Deno.test(
  "a reply is read among PHP's warnings, in PHP's charset",
  needing("php"),
  async () => {
    using dir = tempDir({
      "index.php": `<?php
ini_set("default_charset", "ISO-8859-1");
header("Content-Type: text/xml");
echo $before;
echo "<methodResponse><params><param><value>caf\\xe9</value></param></params></methodResponse>";
echo $after;`,
    });
    const port = freePort();
    await using _php = await daemon(port, "php", [
      "-n",
      "-d",
      "display_errors=1",
      "-S",
      `127.0.0.1:${port}`,
      "-t",
      dir.path,
    ]);
    const url = `http://127.0.0.1:${port}/`;
    assert.match(
      await (await fetch(url)).text(),
      /Warning[^]*<methodResponse>[^]*Warning/,
    );
    assert.equal(await new ServerProxy(url).call("a"), "café");
  },
);
