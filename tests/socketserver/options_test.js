import assert from "node:assert/strict";
import { Dispatcher, DispatcherServer, loop } from "../../asyncore/mod.ts";
import {
  HTTPServer,
  SimpleHTTPRequestHandler,
  ThreadingHTTPServer,
} from "../../http_server/mod.ts";
import {
  BaseRequestHandler,
  ForkingMixIn,
  ForkingTCPServer,
  TCPServer,
  ThreadingTCPServer,
  UDPServer,
} from "../../socketserver/mod.ts";
import { needs } from "../support/capabilities.js";
import { makeCertificate } from "../support/certificate.js";
import { Client, exchange, UdpClient } from "../support/client.js";
import {
  captureConsole,
  Events,
  ROOT,
  serve,
  settled,
  tempDir,
} from "../support/fixtures.js";
import { denoRun, Process } from "../support/process.js";

const tls = await makeCertificate();
const H = BaseRequestHandler;
const ANY = { port: 0 };

async function warningsOf(make) {
  using printed = captureConsole();
  await using _server = make();
  return printed.all;
}

Deno.test("a certificate in the address is served, and a function serves as a handler", async () => {
  await using web = serve(
    new ThreadingHTTPServer(
      { port: 0, ...tls },
      (_, info) => new Response(info.tls.version),
      { quiet: true },
    ),
  );
  using client = await (await Client.to(web)).startTls(tls);
  await client.send("GET / HTTP/1.0\r\n\r\n");
  assert.match(await client.rest(), /\r\n\r\nTLSv1\.3$/);

  const shout = async function ({ rfile, wfile }) {
    for await (const line of rfile.lines()) {
      await wfile.write(line.toUpperCase());
    }
  };
  await using tcp = serve(new TCPServer(ANY, shout));
  assert.equal(await exchange(tcp, "a\r\nb"), "AB");
  await using udp = serve(new UDPServer(ANY, shout));
  using sender = new UdpClient(udp.serverAddress);
  assert.equal(String(await sender.ask("c\n")), "C");
});

Deno.test("a protection that can't be honoured where it stands throws", () => {
  class Plain extends HTTPServer {}
  const login = { username: "a", password: "b" };
  const cases = [
    [
      () =>
        new ThreadingHTTPServer(ANY, SimpleHTTPRequestHandler, {
          directory: "public",
        }),
      /directory.*SimpleHTTPRequestHandler/,
    ],
    [() => new Plain(ANY, H, tls), /cert.*\{ tls: \{ cert, key \} \}/],
    [() => new HTTPServer({ port: 0, tls }, H), /tls in an address/],
    [() => new HTTPServer({ port: 0, auth: login }, H), /auth in an address/],
    [() => new HTTPServer({ port: 0, cert: tls.cert }, H), /key is empty/],
    [
      () =>
        new HTTPServer({ port: 0, ...tls }, H, { tls: { ...tls, key: "" } }),
      /give one/,
    ],
    [() => new HTTPServer(ANY, H, { Auth: login }), /did you mean auth/],
    [
      () => new HTTPServer(ANY, H, { auth: "a:secret" }),
      /^TypeError: Invalid auth: expected an object$/,
    ],
    [
      () => new HTTPServer(ANY, H, { auth: { user: "a", password: "b" } }),
      /did you mean username/,
    ],
    [
      () => new HTTPServer(ANY, H, { auth: { username: "a" } }),
      /has no password/,
    ],
    [() => {
      const channel = new Dispatcher(null, new Map(), { tls });
      channel.createSocket();
      channel.connect(ANY);
    }, /tls with connect/],
    [() => new HTTPServer(ANY, H, { auht: login }), /did you mean auth/],
    [() => new TCPServer(ANY, H, { tls: { ...tls, crl: "x" } }), /revoked/],
    [() => new TCPServer(ANY, H, { auth: login }), /HTTPServer/],
    [() => new TCPServer(ANY, H, { tls: true }), /Invalid tls/],
    [
      () => new TCPServer(ANY, H, { tls: { ...tls, minVersion: "TLSv1.3" } }),
      /minVersion/,
    ],
    [
      () => new TCPServer(ANY, H, { permissions: { net: true } }),
      /forking server/,
    ],
    [() => new UDPServer({ port: 0, ...tls }, H), /cert in an address/],
    [() => new DispatcherServer(ANY, { requireTLS: true }), /SMTPServer/],
    [
      () => new Dispatcher(null, new Map(), { readTimeout: "5" }),
      /Invalid readTimeout "5"/,
    ],
    [
      () => new HTTPServer(ANY, H, { quiet: "false" }),
      /expected true or false/,
    ],
  ];
  for (const [make, message] of cases) assert.throws(make, message);
});

Deno.test("any other misplaced or misspelt setting gets one warning that names its place", async () => {
  const cases = [
    [
      () => new TCPServer({ port: 0, host: "0.0.0.0" }, H),
      /host in an address: did you mean hostname/,
    ],
    [
      () => new TCPServer({ port: 0, signal: new AbortController().signal }, H),
      /signal in an address: it belongs in the options of a server/,
    ],
    [
      () => new TCPServer(ANY, H, { hostname: "::" }),
      /hostname .* belongs in an address/,
    ],
    [
      () => new TCPServer(ANY, H, { readTimout: 1 }),
      /did you mean readTimeout/,
    ],
    [
      () => new TCPServer(ANY, H, { max_connections: 1 }),
      /did you mean maxConnections/,
    ],
    [() => new TCPServer(ANY, H, { keepAliveTimeout: 1 }), /HTTPServer/],
    [
      () => new DispatcherServer(ANY, { map: new Map(), maxLineLength: 4 }),
      /maxLineLength in a channel/,
    ],
    [() => new TCPServer({ port: 0, onListen() {} }, H), /serverAddress/],
    [() => new TCPServer(ANY, H, { maxChildren: 1 }), /forking server/],
    [
      () => new UDPServer(ANY, H, { reusePort: true }),
      /reusePort in the options of a datagram server/,
    ],
  ];
  for (const [make, message] of cases) {
    const warnings = await warningsOf(make);
    assert.equal(warnings.length, 1, String(make));
    assert.match(warnings[0], message);
    assert.deepEqual(await warningsOf(make), []);
  }
});

Deno.test("a far name, a Deno.Addr and one object in both places stay silent", async () => {
  const config = {
    port: 0,
    ...tls,
    quiet: true,
    auth: { username: "a", password: "b" },
    database: "x",
  };
  for (
    const make of [
      () =>
        new TCPServer({ transport: "tcp", hostname: "127.0.0.1", port: 0 }, H, {
          greeting: "hi",
          auth: undefined,
        }),
      () => new HTTPServer(config, H, config),
    ]
  ) assert.deepEqual(await warningsOf(make), []);
});

Deno.test("a subclass whose constructor gets the options may use one of our names", async () => {
  class Site extends HTTPServer {
    constructor(address, options) {
      super(address, H, options);
      this.directory = options.directory;
    }
  }
  assert.match(
    (await warningsOf(() => new Site(ANY, { directory: "public" })))[0],
    /directory/,
  );
});

for (const long of [2 ** 31, Number.MAX_VALUE, Infinity]) {
  Deno.test(`a duration of ${long} cuts nothing short`, async () => {
    const [started, go] = [new Events(), Promise.withResolvers()];
    const names = [
      "drainTimeout",
      "readTimeout",
      "writeTimeout",
      "handshakeTimeout",
      "lingerTimeout",
    ];
    let actions = 0;
    await using server = new ThreadingTCPServer(ANY, async ({ wfile }) => {
      started.push();
      await go.promise;
      await wfile.write("whole");
    }, Object.fromEntries(names.map((name) => [name, long])));
    server.serviceActions = () => void actions++;
    server.serveForever({ pollInterval: long });
    using client = await Client.to(server);
    await started.next();
    assert.ok(await settled(() => actions) <= 1);
    await server.shutdown();
    await settled(() => 0);
    go.resolve();
    assert.equal(await client.rest(), "whole");
  });
}

Deno.test("a subclass may use the names of later members for something else", async () => {
  class Counting extends ThreadingHTTPServer {
    maxConcurrentRequests = 0;
    whileIdle = "own";
  }
  await using web = serve(
    new Counting(ANY, () => new Response("ok"), { quiet: true }),
  );
  assert.match(await exchange(web, "GET / HTTP/1.0\r\n\r\n"), /ok$/);

  class Own extends Dispatcher {
    handleStop = false;
    handleEof = false;
    handleRead() {
      this.outputSize = "own";
      this.send(this.outputSize + this.recv().length);
    }
  }
  const map = new Map();
  class Server extends DispatcherServer {
    channelMap = "own";
    handleAccepted(socket) {
      this.adopt(new Own(socket, map));
    }
  }
  using printed = captureConsole();
  await using server = serve(new Server(ANY, { map }));
  assert.equal(await exchange(server, "a"), "own1");
  using idle = await Client.to(server);
  await (await idle.send("a")).take(4);
  await server.shutdown();
  assert.equal(await idle.rest(), "");
  assert.deepEqual(printed.all, []);
  await assert.rejects(loop({ map, count: -1 }), /Invalid count/);
});

Deno.test(
  "a forked child gets the program's arguments",
  needs("forking"),
  async () => {
    using dir = tempDir({
      "main.js":
        `import { ForkingTCPServer, StreamRequestHandler } from "@batteries/net";
      export default class extends StreamRequestHandler {
        handle() { return this.wfile.write(JSON.stringify(Deno.args)); }
      }
      if (import.meta.main) {
        const server = new ForkingTCPServer({ port: 0 }, new URL(import.meta.url), { config: ${
          JSON.stringify(`${ROOT}deno.json`)
        } });
        console.log("127.0.0.1:" + server.serverAddress.port);
        await server.serveForever();
      }`,
    });
    const args = ["--db", "prod", "--", "-A", "a b"];
    await using program = new Process(
      Deno.execPath(),
      denoRun("-A", dir.at("main.js"), ...args),
    );
    assert.deepEqual(
      JSON.parse(await exchange(await program.address(), "")),
      args,
    );
  },
);

Deno.test(
  "a forking HTTP server asks for its login",
  needs("forking"),
  async () => {
    const module = new URL("../http_server/handlers/pid.js", import.meta.url);
    const options = { auth: { username: "a", password: "b" }, quiet: true };
    await using server = serve(
      new (ForkingMixIn(HTTPServer))(ANY, module, options),
    );
    assert.match(
      await exchange(server, "GET / HTTP/1.0\r\n\r\n"),
      /^HTTP\S+ 401/,
    );
    assert.match(
      await exchange(
        server,
        "GET / HTTP/1.0\r\nAuthorization: Basic YTpi\r\n\r\n",
      ),
      /^HTTP\S+ 200/,
    );
    assert.throws(() =>
      new ForkingTCPServer(ANY, module, {
        permissions: { reed: true, Net: true },
      }), /did you mean/);
  },
);
