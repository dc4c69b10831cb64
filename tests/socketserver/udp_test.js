import assert from "node:assert/strict";
import { DatagramSocket } from "../../_internal/socket/datagram_socket.ts";
import { Libc } from "../../_internal/socket/mmsg.ts";
import {
  BaseRequestHandler,
  DatagramRequestHandler,
  TCPServer,
  ThreadingUDPServer,
  UDPServer,
  UnixDatagramServer,
} from "../../socketserver/mod.ts";
import { needs } from "../support/capabilities.js";
import { exchange, text, UdpClient } from "../support/client.js";
import { errorsOf, serve, settled } from "../support/fixtures.js";
import { denoRun, Process } from "../support/process.js";
import { Echo, Shout } from "./handlers/echo.js";

/** Runs a test with and without batching, over IPv4 and IPv6. */
function udpTest(name, capabilities, test) {
  for (const batch of [false, true]) {
    for (const hostname of ["127.0.0.1", "::1"]) {
      const all = [...capabilities];
      if (batch) all.push("batchedDatagrams");
      if (hostname === "::1") all.push("ipv6");
      const start = (handler, Server = UDPServer, options = {}) =>
        serve(
          new Server({ hostname, port: 0 }, handler, { batch, ...options }),
        );
      const title = `${name} (${hostname}${batch ? ", batched" : ""})`;
      Deno.test(title, needs(...all), () => test(start, batch));
    }
  }
}

/** Sends all in one turn, so that all but the first are waiting in the socket. */
const burst = (client, datagrams) =>
  Promise.all(datagrams.map((one) => client.send(one)));

async function receive(client, count) {
  const replies = [];
  while (replies.length < count) replies.push(text(await client.receive()));
  return replies;
}

const numbers = (count) => Array.from({ length: count }, (_, i) => `${i}`);

udpTest("the largest datagram arrives whole; silence is silent", [
  "largeDatagrams",
], async (start) => {
  await using server = start(Shout);
  using client = new UdpClient(server.serverAddress);
  await burst(client, ["", "x".repeat(65507)]);
  assert.equal(text(await client.receive()), "X".repeat(65507));
});

udpTest(
  "one read gives a whole datagram",
  ["largeDatagrams"],
  async (start) => {
    class Measure extends DatagramRequestHandler {
      async handle() {
        await this.wfile.write(`${(await this.rfile.read(70_000)).length}`);
      }
    }
    await using server = start(Measure);
    using client = new UdpClient(server.serverAddress);
    assert.equal(text(await client.ask("x".repeat(60_000))), "60000");
  },
);

udpTest(
  "a datagram handler's writes leave as one datagram",
  [],
  async (start) => {
    class Pieces extends DatagramRequestHandler {
      async handle() {
        await this.wfile.write(await this.rfile.readLine());
        await this.wfile.flush();
        await this.wfile.write(`${this.clientAddress.port}`);
      }
    }
    await using server = start(Pieces);
    using client = new UdpClient(server.serverAddress);
    assert.equal(
      text(await client.ask("a\nb")),
      `a\n${client.socket.addr.port}`,
    );
  },
);

udpTest(
  "each sender of a burst is known, and gets its own replies",
  [],
  async (start) => {
    const kept = [];
    class Who extends BaseRequestHandler {
      handle() {
        const { request, clientAddress: { hostname, port } } = this;
        kept.push(request.data);
        return request.reply(`${hostname} ${port} ${text(request.data)}`);
      }
    }
    await using server = start(Who, ThreadingUDPServer);
    using first = new UdpClient(server.serverAddress);
    using second = new UdpClient(server.serverAddress);
    await Promise.all([burst(first, numbers(70)), burst(second, numbers(70))]);
    for (const client of [first, second]) {
      const { hostname, port } = client.socket.addr;
      const expected = numbers(70).map((n) => `${hostname} ${port} ${n}`);
      assert.deepEqual((await receive(client, 70)).sort(), expected.sort());
    }
    assert.deepEqual(
      kept.map(text).sort(),
      [...numbers(70), ...numbers(70)].sort(),
    );
  },
);

udpTest(
  "a reply that is too large is reported, and costs no other",
  [],
  async (start) => {
    class Sized extends BaseRequestHandler {
      handle = () =>
        this.request.reply("x".repeat(Number(text(this.request.data))));
    }
    await using server = start(Sized);
    const errors = errorsOf(server);
    using client = new UdpClient(server.serverAddress);
    await burst(client, ["1", "2", "70000", "0", "3"]);
    assert.deepEqual((await receive(client, 4)).sort(), ["", "x", "xx", "xxx"]);
    assert.match((await errors.next()).error.message, /70000 bytes don't fit/);
  },
);

udpTest(
  "concurrent datagram tasks are capped, and drain",
  [],
  async (start) => {
    const gate = Promise.withResolvers();
    let running = 0;
    class Slow extends Shout {
      setup = () => (running++, gate.promise);
    }
    await using server = start(Slow, ThreadingUDPServer, { maxConnections: 3 });
    using client = new UdpClient(server.serverAddress);
    await burst(client, [..."xxxxxx"]);
    assert.equal(await settled(() => running), 3);
    await server.shutdown();
    gate.resolve();
    for (let i = 0; i < 3; i++) assert.equal(text(await client.receive()), "X");
  },
);

udpTest("a flood starves no timer and no TCP client", [], async (start) => {
  let client, count = 0, isOver = false;
  class Refill extends BaseRequestHandler {
    handle() {
      if (!isOver && ++count < 500_000) client.send("x");
    }
  }
  await using server = start(Refill);
  await using tcp = serve(new TCPServer({ port: 0 }, Echo));
  using _client = client = new UdpClient(server.serverAddress);
  await burst(client, numbers(20));
  await new Promise((resolve) => setTimeout(resolve, 20));
  assert.equal(await exchange(tcp, "x"), "x");
  isOver = true;
  assert.ok(count > 20 && count < 500_000, `${count} datagrams went first`);
});

udpTest(
  "a server that has stopped frees its port",
  [],
  async (start, batch) => {
    const first = start(Shout);
    await first[Symbol.asyncDispose]();
    await using second = serve(
      new UDPServer(first.serverAddress, Shout, { batch }),
    );
    using client = new UdpClient(second.serverAddress);
    assert.equal(text(await client.ask("a")), "A");
  },
);

udpTest(
  "datagrams share a buffer only if asked, and stay intact",
  [],
  async (start) => {
    for (const shareBuffers of [false, true]) {
      const kept = [];
      class Keep extends BaseRequestHandler {
        handle = () => this.request.reply(`${kept.push(this.request.data)}`);
      }
      await using server = start(Keep, UDPServer, { shareBuffers });
      using client = new UdpClient(server.serverAddress);
      for (const n of numbers(3)) await client.ask(n);
      assert.deepEqual(kept.map(text), numbers(3));
      assert.equal(
        new Set(kept.map(({ buffer }) => buffer)).size < 3,
        shareBuffers,
      );
    }
  },
);

const BATCHES = needs("batchedDatagrams");

/** Replaces a call into the C library, until the end of `using`. */
function intercept(name, wrap) {
  const original = Libc.prototype[name];
  Libc.prototype[name] = function (...args) {
    return wrap(() => original.apply(this, args));
  };
  return { [Symbol.dispose]: () => Libc.prototype[name] = original };
}

Deno.test(
  "a burst takes few system calls, and an idle server none",
  BATCHES,
  async () => {
    let calls = 0;
    using _receives = intercept("receive", (call) => (calls++, call()));
    using _sends = intercept("send", (call) => (calls++, call()));
    await using server = serve(
      new UDPServer({ port: 0 }, Shout, { batch: true }),
    );
    using client = new UdpClient(server.serverAddress);
    await burst(client, numbers(100));
    await receive(client, 100);
    assert.ok(await settled(() => calls) < 50, `${calls} calls`);
  },
);

Deno.test("a full send buffer loses no reply", BATCHES, async () => {
  // Loopback never fills a send buffer, so the system's refusal is played here.
  let refusals = 0;
  using _full = intercept("send", () => (refusals++, -1));
  await using server = serve(
    new UDPServer({ port: 0 }, Shout, { batch: true }),
  );
  using client = new UdpClient(server.serverAddress);
  await burst(client, numbers(100));
  assert.deepEqual((await receive(client, 100)).sort(), numbers(100).sort());
  assert.ok(refusals > 0);
});

Deno.test(
  "a bad address in a batch loses no other reply",
  BATCHES,
  async () => {
    const socket = new DatagramSocket({ hostname: "127.0.0.1", port: 0 }, {
      batch: true,
    });
    using client = new UdpClient(socket.address);
    await client.send("x");
    const good = await socket.receive((_bytes, sender) => sender);
    const bad = {
      ...good,
      port: 0,
      sockaddr: good.sockaddr.with(0, good.sockaddr[0] & 0xffff),
    };
    for (const [i, to] of [bad, good, bad, bad, good].entries()) {
      await socket.send(Uint8Array.of(48 + i), to);
    }
    await socket.close();
    assert.deepEqual((await receive(client, 2)).sort(), ["1", "4"]);
  },
);

Deno.test(
  "batching serves IPv4 on a dual-stack socket, and shares an address",
  needs("batchedDatagrams", "ipv6"),
  async () => {
    class Who extends BaseRequestHandler {
      handle = () => this.request.reply(this.clientAddress.hostname);
    }
    const options = { batch: true, allowReuseAddress: true };
    await using first = serve(
      new UDPServer({ hostname: "::", port: 0 }, Who, options),
    );
    await using second = serve(
      new UDPServer(first.serverAddress, Who, options),
    );
    using client = new UdpClient({
      ...second.serverAddress,
      hostname: "127.0.0.1",
    });
    await burst(client, numbers(5));
    assert.deepEqual(await receive(client, 5), Array(5).fill("127.0.0.1"));
  },
);

Deno.test("batching says why it can't work", BATCHES, async () => {
  assert.throws(
    () => new UnixDatagramServer({ path: "s" }, Shout, { batch: true }),
    /Only UDP/,
  );
  const input = `import * as net from "@batteries/net/socketserver";
    new net.UDPServer({ port: 0 }, net.BaseRequestHandler, { batch: true });`;
  const { stderr } = await new Process(
    Deno.execPath(),
    denoRun("--allow-net", "-"),
    { input },
  ).done;
  assert.match(stderr, /Cannot batch datagrams: .*--allow-ffi/);
});
