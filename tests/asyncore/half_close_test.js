import assert from "node:assert/strict";
import { AsyncChat } from "../../asynchat/mod.ts";
import { DispatcherWithSend, FileWrapper, loop } from "../../asyncore/mod.ts";
import { needs } from "../support/capabilities.js";
import { listen } from "../support/channels.js";
import { Client, exchange, sendAndReset, text } from "../support/client.js";
import { Events, freePort, settled } from "../support/fixtures.js";

/** A listener whose channels the test drives. */
function channels(Class, options) {
  const made = new Events();
  const listener = listen((socket, map) => made.push(new Class(socket, map)), {
    ...options,
  });
  return Object.assign(listener, { made });
}

class HalfOpen extends DispatcherWithSend {
  events = new Events();
  handleRead = () => this.events.push(text(this.recv()));
  handleEof = () => (this.events.push("eof"), Promise.resolve(true));
  handleClose = () => this.events.push("close");
}

Deno.test("handleEof can keep a channel open, until both directions have ended", async () => {
  await using server = channels(HalfOpen);
  const reply = exchange(server, "question");
  const channel = await server.made.next();
  assert.equal(await channel.events.next(), "question");
  assert.equal(await channel.events.next(), "eof");
  assert.equal(await settled(() => channel.connected), true);
  channel.send("late answer");
  channel.closeWrite();
  assert.throws(() => channel.send("more"), /closeWrite/);
  assert.equal(await reply, "late answer");
  assert.equal(await channel.events.next(), "close");
});

Deno.test("a handleEof that returns nothing can still reply, and then it closes", async () => {
  class Last extends DispatcherWithSend {
    handleEof = () => void this.send("bye");
  }
  await using server = channels(Last);
  assert.equal(await exchange(server, "x"), "bye");
});

Deno.test("a reset is no end of input", needs("connectionResets"), async () => {
  await using server = channels(HalfOpen);
  const reset = sendAndReset(server, "x");
  const channel = await server.made.next();
  await channel.events.next();
  channel.send("y");
  await reset;
  assert.equal(await channel.events.next(), "close");
});

Deno.test("a half-open channel that says nothing times out", async () => {
  await using server = channels(HalfOpen, { readTimeout: 200 });
  assert.equal(await exchange(server, ""), "");
});

Deno.test("an async handleTimeout is called once for each timeout", async () => {
  const times = new Events();
  class Patient extends DispatcherWithSend {
    handleTimeout = () => Promise.resolve(times.push(performance.now()));
  }
  await using server = channels(Patient, { readTimeout: 50 });
  using _quiet = await Client.to(server);
  const first = await times.next();
  assert.ok(await times.next() - first > 40);
});

Deno.test("closeWrite and close send what was queued while connecting", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  for (const [ending, expected] of [["closeWrite", "reply"], ["close", ""]]) {
    const map = new Map();
    const client = new DispatcherWithSend(null, map);
    let received = "";
    client.handleRead = () => void (received += text(client.recv()));
    client.createSocket();
    client.connect(listener.addr);
    client.send("early");
    client[ending]();
    const looped = loop({ map });
    using peer = new Client(await listener.accept());
    assert.equal(await peer.rest(), "early");
    await (await peer.send(expected)).conn.closeWrite();
    await looped;
    assert.equal(received, expected);
  }
});

Deno.test("output that a failed connect loses is reported, even after close", async () => {
  const map = new Map();
  const events = [];
  const client = new DispatcherWithSend(null, map);
  client.handleError = (error) => events.push(error.name);
  client.handleClose = () => events.push("close");
  client.createSocket();
  client.connect({ port: freePort() });
  client.send("lost");
  client.close();
  await loop({ map });
  assert.deepEqual(events, ["ConnectionRefused", "close"]);
});

Deno.test("closeWrite waits for an AsyncChat's producers, and input still comes", async () => {
  const input = new Events();
  class Speaker extends AsyncChat {
    collectIncomingData = (data) => input.push(text(data));
    constructor(...args) {
      super(...args);
      this.pushWithProducer(["a", "b"]);
      this.push("c");
      this.closeWrite();
    }
  }
  await using server = channels(Speaker);
  using client = await Client.to(server);
  assert.equal(await client.rest(), "abc");
  await client.send("after");
  assert.equal(await input.next(), "after");
});

Deno.test("closeWrite on a pair of streams leaves the other to be read", async () => {
  const map = new Map();
  const pair = new FileWrapper(new CompressionStream("gzip"));
  const channel = new DispatcherWithSend(pair, map);
  const parts = [];
  channel.handleRead = () => void parts.push(channel.recv());
  channel.send("whole");
  channel.closeWrite();
  await loop({ map });
  const plain = new Blob(parts).stream().pipeThrough(
    new DecompressionStream("gzip"),
  );
  assert.equal(await new Response(plain).text(), "whole");
});

Deno.test("drain waits for room, and ends with the connection", async () => {
  const ended = new Events();
  let sent = 0;
  class Flood extends DispatcherWithSend {
    async handleRead() {
      this.recv();
      for (; this.connected; await this.drain()) {
        sent += this.send(new Uint8Array(1 << 20));
      }
      await this.whenClosed();
      ended.push(this.outputSize);
    }
  }
  await using server = channels(Flood);
  const client = await (await Client.to(server)).send("go");
  await client.take(1);
  const held = await settled(() => sent);
  assert.ok(held < 48 << 20);
  await client.take(held + 1);
  client.conn.close();
  assert.equal(await ended.next(), 0);
});
