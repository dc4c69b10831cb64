import assert from "node:assert/strict";
import { AsyncChat } from "../../asynchat/mod.ts";
import {
  DispatcherServer,
  DispatcherWithSend,
  loop,
} from "../../asyncore/mod.ts";
import { Client, exchange, text } from "../support/client.js";
import { errorsOf, Events, serve } from "../support/fixtures.js";

function serverOf(Channel, options) {
  class Server extends DispatcherServer {
    handleAccepted(socket) {
      this.adopt(new Channel(socket, this.channelMap));
    }
  }
  return new Server({ port: 0 }, { map: new Map(), ...options });
}

class Greeter extends DispatcherWithSend {
  greeting = "hello\n";
  handleConnect = () => void this.send(this.greeting);
}

Deno.test("a server starts its channels, and closes idle ones when it stops", async () => {
  const server = serverOf(Greeter, { drainTimeout: Infinity });
  const served = server.serveForever();
  using client = await Client.to(server);
  assert.equal(await client.line(), "hello\n");
  await server.shutdown();
  await assert.rejects(Client.to(server), Deno.errors.ConnectionRefused);
  assert.equal(await client.rest(), "");
  await served;
});

Deno.test("a signal, a loop's signal and close stop a server too", async () => {
  await serverOf(Greeter, { signal: AbortSignal.abort() }).serveForever();
  const looped = serverOf(Greeter);
  await loop({ map: looped.channelMap, signal: AbortSignal.abort() });
  await looped.serveForever();
  const closed = serverOf(Greeter);
  closed.close();
  await closed.serveForever();
  assert.deepEqual([looped.accepting, closed.accepting], [false, false]);
});

Deno.test("handleStop comes once, even while another hook is pending", async () => {
  const events = new Events();
  class Slow extends DispatcherWithSend {
    stopped = Promise.withResolvers();
    async handleRead() {
      events.push(text(this.recv()));
      await this.stopped.promise;
      this.send("cut short");
      this.close();
    }
    handleStop() {
      events.push("stop");
      this.stopped.resolve();
    }
  }
  await using server = serve(serverOf(Slow));
  using client = await (await Client.to(server)).send("work");
  await events.next();
  await Promise.all([server.shutdown(), server.shutdown()]);
  assert.equal(await client.rest(), "cut short");
  assert.deepEqual(events.all, ["work", "stop"]);
});

Deno.test("a channel that waits for the end of input gets it, or the deadline", async () => {
  const stored = [];
  class Upload extends Greeter {
    body = "";
    handleRead = () => void (this.body += text(this.recv()));
    handleEof = () => void stored.push(this.body);
  }
  const server = serverOf(Upload, { drainTimeout: 1000 });
  const served = server.serveForever();
  using finishing = await Client.to(server);
  using stalled = await Client.to(server);
  for (const client of [finishing, stalled]) {
    await (await client.send("half")).line();
  }
  await server.shutdown();
  await (await finishing.send(" and half")).conn.closeWrite();
  await served;
  assert.deepEqual(stored, ["half and half"]);
});

Deno.test("a channel of another map is refused with a reason", async () => {
  await using server = serve(serverOf(Greeter));
  const errors = errorsOf(server);
  server.handleAccepted = (socket) => server.adopt(new Greeter(socket));
  assert.equal(await exchange(server, ""), "");
  assert.match((await errors.next()).error.message, /channelMap/);
});

Deno.test("waitUntil holds the next command back, and reports a rejection", async () => {
  class Lines extends AsyncChat {
    line = "";
    constructor(...args) {
      super(...args);
      this.setTerminator("\n");
    }
    keepsIncomingData = () => false;
    collectIncomingData = (data) => void (this.line += text(data));
    handleError = (error) => this.push(error.message);
    foundTerminator() {
      const { line } = this;
      this.line = "";
      const pause = new Promise((resolve) => setTimeout(resolve, Number(line)));
      this.waitUntil(
        pause.then(() => line === "0" ? assert.fail("!") : this.push(line)),
      );
    }
  }
  await using server = serve(serverOf(Lines));
  assert.equal(await exchange(server, "20\n0\n1\n"), "20!1");
});

Deno.test("an async handleStop is over before the channel closes", async () => {
  class Polite extends Greeter {
    async handleStop() {
      this.send("stopping\n");
      await new Promise((resolve) => setTimeout(resolve, 50));
      this.send("goodbye");
    }
  }
  await using server = serve(serverOf(Polite));
  using client = await Client.to(server);
  await client.line();
  await server.shutdown();
  await client.line();
  await client.conn.closeWrite();
  assert.equal(await client.rest(), "goodbye");
});

Deno.test("a stop lets handleWrite finish a download", async () => {
  for (const asksToWrite of [false, true]) {
    class Download extends DispatcherWithSend {
      left = 30;
      constructor(...args) {
        super(...args);
        if (asksToWrite) this.writable = () => this.left > 0;
      }
      handleWrite() {
        if (this.left-- > 0) this.send(new Uint8Array(1_000_000));
      }
    }
    await using server = serve(serverOf(Download, { drainTimeout: Infinity }));
    using client = await Client.to(server);
    await client.take(1);
    await server.shutdown();
    assert.equal((await client.rest()).length, 29_999_999);
  }
});

Deno.test("a channel that is adopted late gets each hook once", async () => {
  const events = new Events();
  class Late extends DispatcherWithSend {
    handleEof = () => (events.push("eof"), server.adopt(this), true);
    handleConnect = () => (events.push("connect"), this.closeWrite());
    handleClose = () => events.push("close");
  }
  await using server = serve(serverOf(Late));
  server.handleAccepted = (socket) => void new Late(socket, server.channelMap);
  await exchange(server, "");
  while (await events.next() !== "close");
  assert.deepEqual(events.all, ["eof", "connect", "close"]);
});
