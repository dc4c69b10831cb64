import assert from "node:assert/strict";
import {
  BaseRequestHandler,
  BaseServer,
  StreamRequestHandler,
  TCPServer,
  ThreadingMixIn,
  ThreadingTCPServer,
  UnixDatagramServer,
  UnixStreamServer,
} from "../../socketserver/mod.ts";
import { can, needs } from "../support/capabilities.js";
import { bytes, Client, exchange, text } from "../support/client.js";
import { errorsOf, Events, serve, tempDir } from "../support/fixtures.js";
import { Echo, Shout } from "./handlers/echo.js";

Deno.test("a TCP server serves one connection at a time", async () => {
  const events = new Events();
  class Logged extends Echo {
    setup = () => events.push("setup");
    finish = () => events.push("finish");
  }
  await using server = serve(new TCPServer({ port: 0 }, Logged));
  using first = await Client.to(server);
  await (await first.send("1\n")).line();
  using second = await Client.to(server);
  await second.send("2\n");
  await (await first.send("1\n")).line();
  await first.conn.closeWrite();
  assert.equal(await second.line(), "2\n");
  assert.deepEqual(events.all, ["setup", "finish", "setup"]);
  assert.equal(server.serverAddress.hostname, "127.0.0.1");
  assert.deepEqual([server.addressFamily, server.socketType], [
    "inet",
    "stream",
  ]);
});

Deno.test("a handler that is idle gives up its turn, and waits to get it back", async () => {
  let running = 0, most = 0;
  class Sharing extends StreamRequestHandler {
    async handle() {
      for (
        let line;
        (line = await this.server.whileIdle(this.rfile.readLine()));
      ) {
        most = Math.max(most, ++running);
        await new Promise((resolve) => setTimeout(resolve, 1));
        running--;
        await this.wfile.write(line);
      }
    }
  }
  await using server = serve(new TCPServer({ port: 0 }, Sharing));
  using _silent = await Client.to(server);
  const replies = await Promise.all(
    [..."abcdef"].map((name) => exchange(server, `${name}\n`.repeat(3))),
  );
  assert.deepEqual([replies[5], most], ["f\nf\nf\n", 1]);
});

Deno.test("threading servers serve connections side by side", async () => {
  using dir = tempDir();
  class ThreadingUnix extends ThreadingMixIn(UnixStreamServer) {}
  for (
    await using server of [
      new ThreadingTCPServer({ port: 0 }, Echo),
      ...can("unixSockets")
        ? [new ThreadingUnix({ path: dir.at("s") }, Echo)]
        : [],
    ]
  ) {
    using _waiting = await Client.to(serve(server));
    assert.equal(await exchange(server, "a\nb"), "a\nb");
  }
  assert.deepEqual(dir.list(), []);
});

Deno.test("the hooks run in order, and a refusal skips the rest", async () => {
  const calls = [];
  class Traced extends TCPServer {}
  for (
    const name of [
      "serverBind",
      "serverActivate",
      "getRequest",
      "verifyRequest",
      "processRequest",
      "finishRequest",
      "shutdownRequest",
      "serverClose",
    ]
  ) {
    Traced.prototype[name] = function (...args) {
      calls.push(name);
      return TCPServer.prototype[name].apply(this, args);
    };
  }
  await using server = new Traced({ port: 0 }, Echo);
  const [reply] = await Promise.all([
    exchange(server, "x"),
    server.handleRequest(),
  ]);
  assert.equal(reply, "x");
  server.verifyRequest = () => Promise.resolve(false);
  const [refusal] = await Promise.all([
    exchange(server, "x"),
    server.handleRequest(),
  ]);
  assert.equal(refusal, "");
  await server.shutdown();
  assert.equal(
    calls.join(" "),
    "serverBind serverActivate getRequest verifyRequest processRequest " +
      "finishRequest shutdownRequest getRequest shutdownRequest serverClose",
  );
});

Deno.test("binding can be left to the caller", async () => {
  await using server = new TCPServer({ port: 0 }, Echo, {
    bindAndActivate: false,
  });
  assert.throws(() => server.socket, /serverBind/);
  server.serverBind();
  server.serverActivate();
  assert.equal(server.socket.addr.port, server.serverAddress.port);
  assert.equal(await exchange(serve(server), "x"), "x");
});

Deno.test("a timed-out handleRequest loses no later client", async () => {
  await using server = new TCPServer({ port: 0 }, Echo);
  let timeouts = 0;
  server.timeout = 5;
  server.handleTimeout = () => void timeouts++;
  await server.handleRequest();
  server.timeout = null;
  const reply = exchange(server, "x");
  await server.handleRequest();
  assert.deepEqual([timeouts, await reply], [1, "x"]);
});

Deno.test("serviceActions runs while idle, and may throw", async () => {
  await using server = new TCPServer({ port: 0 }, Echo);
  const errors = errorsOf(server);
  server.serviceActions = () => Promise.reject(new Error("chore"));
  server.serveForever({ pollInterval: 1 });
  assert.equal((await errors.next()).error.message, "chore");
  assert.equal(await exchange(server, "x"), "x");
});

Deno.test("a throw reaches handleError, after finish", async () => {
  let finished = false;
  class Broken extends StreamRequestHandler {
    handle() {
      throw new Deno.errors.ConnectionReset("of the database");
    }
    finish() {
      finished = true;
    }
  }
  await using server = serve(new TCPServer({ port: 0 }, Broken));
  const errors = errorsOf(server);
  using client = await Client.to(server);
  const { error, peer } = await errors.next();
  assert.equal(error.message, "of the database");
  assert.equal(peer.port, client.conn.localAddr.port);
  assert.ok(finished);
});

Deno.test("a handler can use the connection or web streams", async () => {
  class Raw extends BaseRequestHandler {
    async handle() {
      const body = await new Response(this.request.readable).bytes();
      await this.request.write(body);
    }
  }
  class Piped extends StreamRequestHandler {
    handle = () => this.rfile.readable.pipeTo(this.wfile.writable);
  }
  for (const handler of [Raw, Piped]) {
    await using server = serve(new TCPServer({ port: 0 }, handler));
    assert.equal(await exchange(server, "abc"), "abc");
  }
});

Deno.test("BaseServer serves a transport of the user's own", async () => {
  const seen = [];
  class Counter extends BaseServer {
    getRequest = () => Promise.resolve([seen.length, { path: "counter" }]);
  }
  class Recorder extends BaseRequestHandler {
    async handle() {
      if (seen.push(this.request) === 3) await this.server.shutdown();
    }
  }
  await new Counter({ path: "counter" }, Recorder).serveForever();
  assert.deepEqual(seen, [0, 1, 2]);
});

Deno.test(
  "a Unix datagram server answers, and removes its file",
  needs("unixSockets"),
  async () => {
    using dir = tempDir();
    const path = dir.at("server");
    const transport = "unixpacket";
    Deno.listenDatagram({ transport, path }).close();
    await using server = serve(new UnixDatagramServer({ path }, Shout));
    assert.throws(
      () => new UnixDatagramServer({ path }, Shout),
      /Cannot listen/,
    );
    const client = Deno.listenDatagram({ transport, path: dir.at("client") });
    await client.send(bytes("hi"), { transport, path });
    assert.equal(text((await client.receive())[0]), "HI");
    client.close();
    await server[Symbol.asyncDispose]();
    assert.deepEqual(dir.list(), ["client"]);
  },
);

Deno.test("bad arguments are errors that say what was expected", () => {
  assert.throws(() => new TCPServer({ port: 70000 }, Echo), /0 to 65535/);
  assert.throws(() => new TCPServer(["", 80], Echo), /Invalid address/);
  assert.throws(() => new TCPServer({ port: 0 }), /expected a class/);
  assert.throws(
    () => new TCPServer({ port: 0 }, Echo, { readTimeout: -1 }),
    /Invalid readTimeout -1/,
  );
});
