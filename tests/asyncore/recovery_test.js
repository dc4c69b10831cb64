import assert from "node:assert/strict";
import { AsyncChat } from "../../asynchat/mod.ts";
import { Dispatcher, DispatcherWithSend, loop } from "../../asyncore/mod.ts";
import { needs } from "../support/capabilities.js";
import { listen } from "../support/channels.js";
import { bytes, Client, exchange, text, UdpClient } from "../support/client.js";
import { errorsOf, Events, tempDir } from "../support/fixtures.js";

/** Makes a hook throw on its first call. */
function failOnce(dispatcher, name) {
  const hook = dispatcher[name];
  let calls = 0;
  dispatcher[name] = () =>
    calls++ ? hook.call(dispatcher) : assert.fail("once");
  return errorsOf(dispatcher);
}

function datagramEcho(kind, address) {
  const map = new Map();
  const echo = new Dispatcher(null, map);
  echo.handleRead = () => void echo.sendTo(...echo.recvFrom());
  echo.createSocket(kind);
  echo.bind(address);
  const looped = loop({ map });
  echo[Symbol.asyncDispose] = () => (echo.close(), looped);
  return echo;
}

Deno.test("a throw before accept or recvFrom costs only that peer", async () => {
  await using listener = listen((socket, map) => {
    const channel = new DispatcherWithSend(socket, map);
    channel.send("served");
    channel.close();
  });
  failOnce(listener, "handleAccept");
  assert.deepEqual(
    [await exchange(listener, ""), await exchange(listener, "")],
    ["", "served"],
  );

  await using echo = datagramEcho("udp", { port: 0 });
  failOnce(echo, "handleRead");
  using client = new UdpClient(echo.addr);
  await client.send("lost");
  assert.equal(String(await client.ask("next")), "next");
});

Deno.test("a stream whose handleRead takes nothing and throws is closed", async () => {
  await using listener = listen((socket, map) =>
    failOnce(new Dispatcher(socket, map), "handleRead")
  );
  using client = await Client.to(listener);
  await client.send("x");
  assert.equal(await client.rest(), "");
});

Deno.test(
  "a Unix datagram channel sends while it waits to receive",
  needs("unixSockets"),
  async () => {
    using dir = tempDir();
    await using echo = datagramEcho("unixpacket", { path: dir.at("echo") });
    const client = Deno.listenDatagram({
      transport: "unixpacket",
      path: dir.at("client"),
    });
    for (const word of ["a", "b", "c"]) {
      await client.send(bytes(word), { transport: "unixpacket", ...echo.addr });
      assert.equal(text((await client.receive())[0]), word);
    }
    assert.deepEqual(dir.list(), ["client", "echo"]);
    client.close();
  },
);

Deno.test("a loop's signal lets a running hook and its producers finish", async () => {
  const started = new Events();
  const listener = listen((socket, map) => {
    const chat = new AsyncChat(socket, map);
    chat.setTerminator("\n");
    chat.foundTerminator = async () => {
      await new Promise((resolve) => started.push(resolve));
      chat.pushWithProducer(["a", "b"]);
      chat.push("c");
    };
  });
  using client = await Client.to(listener);
  await client.send("\n");
  const finish = await started.next();
  const stopped = listener[Symbol.asyncDispose]();
  finish();
  assert.equal(await client.rest(), "abc");
  await stopped;
});

Deno.test("a loop ends at its deadline, though a channel keeps coming back", async () => {
  const map = new Map();
  const made = [];
  const open = () => {
    made.push(new Dispatcher(null, map));
    made.at(-1).handleClose = open;
    made.at(-1).createSocket();
  };
  open();
  await loop({ map, signal: AbortSignal.abort(), drainTimeout: 10 });
  assert.ok(made.length > 1);
});

Deno.test("handleTimeout may keep a channel, and a flooding peer starves no other", async () => {
  await using listener = listen((socket, map) => {
    const channel = new DispatcherWithSend(socket, map);
    channel.handleRead = () => void channel.recv(1);
    channel.handleTimeout = () => void channel.send("still there?\n");
  }, { readTimeout: 20 });
  using flooder = await Client.to(listener);
  await flooder.send(new Uint8Array(60_000));
  using quiet = await Client.to(listener);
  assert.deepEqual(
    [await quiet.line(), await quiet.line()],
    Array(2).fill("still there?\n"),
  );
});

Deno.test("a stream can't connect from a bound address", () => {
  const client = new Dispatcher(null, new Map());
  client.createSocket();
  client.bind({ port: 0 });
  assert.throws(() => client.connect({ port: 1 }), /bound address/);
});
