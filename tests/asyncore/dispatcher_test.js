import assert from "node:assert/strict";
import {
  Dispatcher,
  DispatcherWithSend,
  FileDispatcher,
  FileWrapper,
  loop,
  socketMap,
} from "../../asyncore/mod.ts";
import { can, needs } from "../support/capabilities.js";
import { makeCertificate } from "../support/certificate.js";
import { listen } from "../support/channels.js";
import { bytes, Client, exchange, text, UdpClient } from "../support/client.js";
import {
  captureConsole,
  errorsOf,
  Events,
  freePort,
  settled,
  tempDir,
} from "../support/fixtures.js";
import { denoRun, run } from "../support/process.js";

class Echo extends DispatcherWithSend {
  handleRead() {
    this.send(this.recv(8192));
  }
}
const echo = (socket, map) => new Echo(socket, map);

class Sender extends Dispatcher {
  received = "";
  events = [];
  constructor(address, data) {
    super();
    this.unsent = bytes(data);
    this.size = data.length;
    this.createSocket();
    this.connect(address);
  }
  writable = () => this.unsent.length > 0;
  handleConnect = () => void this.events.push("connect");
  handleError = (error) => void this.events.push(error);
  handleClose = () => void this.events.push("close");
  handleWrite() {
    this.unsent = this.unsent.subarray(this.send(this.unsent));
  }
  handleRead() {
    this.received += text(this.recv(65536));
    if (this.received.length === this.size) this.close();
  }
}

Deno.test("a client and a server exchange bulk data", async () => {
  using dir = tempDir();
  const data = "0123456789".repeat(2_000_000);
  const unix = can("unixSockets") ? [{ path: dir.at("s") }] : [];
  for (const address of [{ port: 0 }, ...unix]) {
    await using server = listen(echo, { address });
    const client = new Sender(server.addr, data);
    assert.deepEqual([...socketMap.values()], [client]);
    await loop();
    assert.ok(client.received === data);
    assert.deepEqual(client.events, ["connect", "close"]);
  }
});

Deno.test("a client that queues everything first can't deadlock", async () => {
  await using server = listen(echo);
  const client = new DispatcherWithSend();
  let left = 40 << 20;
  client.handleRead = () => {
    if ((left -= client.recv().length) === 0) client.close();
  };
  client.createSocket();
  client.connect(server.addr);
  client.send(new Uint8Array(left));
  await loop();
  assert.equal(left, 0);
});

Deno.test("a failed connect reaches handleError, then handleClose", async () => {
  const port = freePort();
  const client = new Sender({ port }, "x");
  await loop();
  assert.match(client.events[0].message, RegExp(`127.0.0.1:${port}`));
  assert.deepEqual(client.events.slice(1), ["close"]);
});

Deno.test("handleAccept can accept by itself, and count ends a loop", async () => {
  const listener = new Dispatcher();
  listener.createSocket();
  listener.setReuseAddr();
  listener.bind({ port: 0 });
  listener.listen(5);
  let peer;
  listener.handleAccept = () => {
    const [socket, address] = listener.accept();
    assert.equal(listener.accept(), null);
    peer = address;
    socket.close();
  };
  await loop({ count: 2, timeout: 1 });
  using client = await Client.to(listener);
  await loop({ count: 1 });
  assert.equal(peer.port, client.conn.localAddr.port);
  assert.ok(listener.accepting);
  listener.close();
  await client.conn.closeWrite();
  await settled(() => socketMap.size);
});

Deno.test("a listener that can't bind leaves the map", async () => {
  await using server = listen(echo);
  const second = new Dispatcher();
  second.createSocket();
  second.bind(server.addr);
  assert.throws(() => second.listen(), /Cannot listen on 127/);
  await loop();
});

Deno.test("an idle writable channel does not spin", async () => {
  let calls = 0;
  for (const result of [undefined, Promise.resolve()]) {
    class Idle extends Dispatcher {
      writable = () => true;
      handleWrite = () => (calls++, result);
    }
    await using server = listen((socket, map) => new Idle(socket, map));
    using _client = await Client.to(server);
    assert.ok(await settled(() => calls) < 20);
  }
  assert.ok(calls > 0);
});

Deno.test("one channel's hook can make another writable", async () => {
  const members = [];
  class Member extends Dispatcher {
    unsent = "";
    writable = () => this.unsent !== "";
    handleWrite() {
      this.unsent = this.unsent.slice(this.send(this.unsent));
    }
    handleRead() {
      const said = text(this.recv());
      for (const member of members) member.unsent += said;
    }
  }
  await using server = listen((s, map) => members.push(new Member(s, map)));
  using listener = await Client.to(server);
  using speaker = await Client.to(server);
  await speaker.send("hello\n");
  assert.equal(await listener.line(), "hello\n");
});

Deno.test("a pending hook holds up only its own channel", async () => {
  const gate = Promise.withResolvers();
  const seen = new Events();
  class Gated extends DispatcherWithSend {
    async handleRead() {
      const data = text(this.recv(1));
      seen.push(data);
      if (data === "w") await gate.promise;
      this.send(data);
    }
  }
  await using server = listen((socket, map) => new Gated(socket, map));
  const slow = exchange(server, "w1");
  await seen.next();
  assert.equal(await exchange(server, "2"), "2");
  gate.resolve();
  assert.equal(await slow, "w1");
  assert.deepEqual(seen.all, ["w", "2", "1"]);
});

Deno.test("handleClose runs once and last, after output is queued", async () => {
  const events = new Events();
  class Closer extends DispatcherWithSend {
    async handleRead() {
      this.send(new Uint8Array(8 << 20));
      this.close();
      this.close();
      await Promise.reject(new Error("late"));
    }
    handleError = (error) => events.push(error.message);
    handleClose() {
      this.close();
      events.push("close");
    }
  }
  await using server = listen((socket, map) => new Closer(socket, map));
  assert.equal((await exchange(server, "go")).length, 8 << 20);
  assert.deepEqual(events.all, ["late", "close"]);
});

Deno.test("a peer that half-closes gets all that handleWrite has", async () => {
  class Slow extends Dispatcher {
    left = 300;
    writable = () => this.left > 0;
    handleWrite() {
      this.send(new Uint8Array(30_000));
      this.left--;
    }
  }
  await using server = listen((socket, map) => new Slow(socket, map));
  assert.equal((await exchange(server, "")).length, 9_000_000);
});

Deno.test("a throw closes its channel but never the listener", async () => {
  using printed = captureConsole();
  let count = 0;
  await using server = listen((socket, map) => {
    if (count++ === 0) throw new Error("in accept");
    const channel = echo(socket, map);
    if (count === 2) channel.handleRead = () => JSON.parse("{");
  });
  for (const expected of ["", "", "x"]) {
    assert.equal(await exchange(server, "x"), expected);
  }
  assert.match(printed.all[0], /^Error with 127.0.0.1:\d+: Error: in accept/);
  assert.match(printed.all[1], /SyntaxError/);
});

Deno.test("a channel stops reading while its output is full", async () => {
  let read = 0;
  class Amplifier extends DispatcherWithSend {
    handleRead() {
      read += this.recv(1).length;
      this.send(new Uint8Array(50_000));
    }
  }
  await using server = listen((socket, map) => new Amplifier(socket, map));
  using deaf = await Client.to(server);
  await deaf.send("x".repeat(5000));
  assert.ok(await settled(() => read) < 1000);
});

Deno.test("send past the hard cap closes through handleError", async () => {
  let errors;
  await using server = listen((socket, map) => {
    const channel = echo(socket, map);
    errors = errorsOf(channel);
    while (channel.send(new Uint8Array(1000)) > 0);
  }, { maxOutputSize: 100_000 });
  await exchange(server, "");
  assert.match((await errors.next()).error.message, /maxOutputSize/);
});

Deno.test("a listener passes on its timeout, cap and certificate", async () => {
  const tls = await makeCertificate();
  await using server = listen(echo, {
    tls,
    readTimeout: 200,
    maxConnections: 1,
  });
  using first = await (await Client.to(server)).startTls(tls);
  await first.send("x");
  using _second = await (await Client.to(server)).startTls(tls);
  assert.equal(await first.rest(), "x");
});

Deno.test(
  "datagrams go both ways, whole",
  needs("largeDatagrams"),
  async () => {
    const server = new Dispatcher();
    server.createSocket("udp");
    server.bind({ port: 0 });
    server.handleRead = () => void server.sendTo(...server.recvFrom());
    const client = new Dispatcher();
    let reply;
    client.createSocket("udp");
    client.connect(server.addr);
    client.handleConnect = () => void client.send("ping");
    client.handleRead = () => {
      reply = text(client.recv(100));
      client.close();
    };
    const looped = loop();
    using other = new UdpClient(server.addr);
    assert.equal((await other.ask("x".repeat(65507))).length, 65507);
    await settled(() => reply);
    server.close();
    await looped;
    assert.equal(reply, "ping");
  },
);

Deno.test("a file dispatcher copies a file and a stream", async () => {
  const content = "x".repeat(100_000);
  using dir = tempDir({ in: content });
  for (
    const file of [Deno.openSync(dir.at("in")), new Blob([content]).stream()]
  ) {
    const target = await Deno.create(dir.at("out"));
    const output = new DispatcherWithSend(new FileWrapper(target));
    output.readable = () => false;
    const input = new FileDispatcher(file);
    input.handleRead = () => void output.send(input.recv());
    input.handleClose = () => output.close();
    await loop();
    assert.equal(dir.read("out"), content);
  }
});

Deno.test("a file dispatcher reads standard input", async () => {
  using dir = tempDir({
    "main.ts": `import { FileDispatcher, loop } from "${
      import.meta.resolve("../../asyncore/mod.ts")
    }";
    const input = new FileDispatcher(Deno.stdin);
    input.handleRead = () => console.log(input.recv().length);
    await loop();`,
  });
  const args = denoRun(dir.at("main.ts"));
  assert.equal(await run(Deno.execPath(), args, { input: "abc" }), "3\n");
});
