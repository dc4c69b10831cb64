import assert from "node:assert/strict";
import { isStale } from "../../_internal/socket/stale_socket.ts";
import {
  StreamRequestHandler,
  TCPServer,
  ThreadingTCPServer,
  UDPServer,
  UnixStreamServer,
} from "../../socketserver/mod.ts";
import { needs } from "../support/capabilities.js";
import { Client, exchange } from "../support/client.js";
import { errorsOf, Events, serve, tempDir } from "../support/fixtures.js";
import { denoRun, Process, script } from "../support/process.js";
import { Echo, Shout } from "./handlers/echo.js";

Deno.test("shutdown works twice, and before serveForever", async () => {
  for (
    const server of [
      new TCPServer({ port: 0 }, Echo),
      new UDPServer({ port: 0 }, Shout),
    ]
  ) {
    await server.shutdown();
    await server.shutdown();
    await server.serveForever();
    await using again = new server.constructor(server.serverAddress, Echo);
    assert.deepEqual(again.serverAddress, server.serverAddress);
  }
});

Deno.test("a handler can await shutdown, and still reply", async () => {
  class Quit extends StreamRequestHandler {
    async handle() {
      await this.server.shutdown();
      await this.wfile.write("bye");
    }
  }
  const server = new TCPServer({ port: 0 }, Quit);
  const served = server.serveForever();
  assert.equal(await exchange(server, ""), "bye");
  await served;
});

Deno.test("a signal stops a server, even one aborted already", async () => {
  const controller = new AbortController();
  const options = { signal: controller.signal };
  const server = new TCPServer({ port: 0 }, Echo, options);
  const served = server.serveForever();
  controller.abort();
  await served;
  await new TCPServer({ port: 0 }, Echo, options).serveForever();
  await assert.rejects(Client.to(server), Deno.errors.ConnectionRefused);
});

Deno.test("a stop closes idle connections and drains the others", async () => {
  const server = new ThreadingTCPServer({ port: 0 }, Echo, {
    drainTimeout: Infinity,
  });
  const served = server.serveForever();
  using fresh = await Client.to(server);
  using idle = await Client.to(server);
  using running = await Client.to(server);
  await (await idle.send("a\n")).line();
  await (await running.send("a\nhalf a ")).line();
  await server.shutdown();
  assert.deepEqual([await fresh.rest(), await idle.rest()], ["", ""]);
  await running.send("line\n");
  assert.equal(await running.rest(), "half a line\n");
  await served;
});

Deno.test("a stuck handler is cut off at the deadline", async () => {
  const started = new Events();
  class Stuck extends StreamRequestHandler {
    handle = () => new Promise(() => started.push());
  }
  const server = new TCPServer({ port: 0 }, Stuck, { drainTimeout: 10 });
  const served = server.serveForever();
  using client = await Client.to(server);
  await started.next();
  await server.shutdown();
  await served;
  assert.equal(await client.rest(), "");
});

Deno.test("a big reply survives a half-close and unread input", async () => {
  class Big extends StreamRequestHandler {
    async handle() {
      await this.rfile.readLine();
      await this.wfile.write(new Uint8Array(8 << 20));
    }
  }
  await using server = serve(new TCPServer({ port: 0 }, Big));
  const reply = await exchange(server, "go\n" + "x".repeat(50_000));
  assert.equal(reply.length, 8 << 20);
});

Deno.test("a reset rejects write, and reaches no one else", async () => {
  const ended = new Events();
  class Flood extends StreamRequestHandler {
    async handle() {
      while (true) await this.wfile.write("x".repeat(1000));
    }
    finish() {
      this.wfile.write("not awaited");
      ended.push();
    }
  }
  await using server = serve(new TCPServer({ port: 0 }, Flood));
  const errors = errorsOf(server);
  for (let i = 0; i < 3; i++) {
    const client = await Client.to(server);
    await client.take(1);
    client.conn.close();
    await ended.next();
  }
  assert.deepEqual(errors.all, []);
});

Deno.test("a busy port is named", async () => {
  await using server = new TCPServer({ port: 0 }, Echo);
  assert.throws(
    () => new TCPServer(server.serverAddress, Echo),
    (error) =>
      error instanceof Deno.errors.AddrInUse &&
      error.message.includes(`127.0.0.1:${server.serverAddress.port}`),
  );
});

Deno.test(
  "only a stale socket file is replaced",
  needs("unixSockets"),
  async () => {
    using dir = tempDir({ plain: "keep" });
    const path = dir.at("socket");
    await using child = script(
      `await Deno.listen({ transport: "unix", path: "${path}" });
    console.log("up");
    setInterval(() => {}, 1000);`,
    );
    await child.match(/up/);
    assert.throws(() => new UnixStreamServer({ path }, Echo), /unix:.*socket/);
    await child.stop("SIGKILL");
    await using server = serve(new UnixStreamServer({ path }, Echo));
    assert.equal(await exchange(server, "x"), "x");
    assert.throws(
      () => new UnixStreamServer({ path: dir.at("plain") }, Echo),
      /not a socket/,
    );
    assert.equal(dir.read("plain"), "keep");
  },
);

Deno.test(
  "where a full backlog refuses connections, a datagram decides what is stale",
  needs("unixSockets"),
  () => {
    using dir = tempDir();
    const [live, dead] = [dir.at("live"), dir.at("dead")];
    using _listener = Deno.listen({ transport: "unix", path: live });
    Deno.listenDatagram({ transport: "unixpacket", path: dead }).close();
    assert.deepEqual([isStale(live, "darwin"), isStale(dead, "darwin")], [
      false,
      true,
    ]);
  },
);

Deno.test(
  "out of descriptors, accept backs off and recovers",
  needs("posixShell"),
  async () => {
    const input =
      `import { ThreadingTCPServer } from "@batteries/net/socketserver";
    import { Echo } from "${import.meta.resolve("./handlers/echo.js")}";
    const server = new ThreadingTCPServer({ port: 0 }, Echo);
    const accept = server.socket.accept.bind(server.socket);
    const times = [];
    server.socket.accept = () => accept().catch((error) => {
      if (times.push(performance.now()) === 6) {
        console.log("waited", Math.round(times[5] - times[0]));
      }
      throw error;
    });
    console.log("127.0.0.1:" + server.serverAddress.port);
    await server.serveForever();`;
    await using child = new Process("/bin/sh", [
      "-c",
      'ulimit -n 64 && exec "$@"',
      "sh",
      Deno.execPath(),
      ...denoRun("-A", "-"),
    ], { input });
    const address = await child.address();
    const clients = [];
    for (let i = 0; i < 80; i++) clients.push(await Client.to(address));
    const [, waited] = await child.match(/waited (\d+)\n/);
    for (const client of clients) client.conn.close();
    assert.ok(Number(waited) >= 100, "the pauses grow");
    assert.equal(await exchange(address, "x"), "x");
    assert.equal(child.stderr, "");
  },
);
