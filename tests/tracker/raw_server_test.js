import assert from "node:assert/strict";
import { gunzipSync } from "node:zlib";
import { HTTPHandler, RawServer, TrackerServer } from "../../tracker/mod.ts";
import { bytes, Client, exchange, text } from "../support/client.js";
import { errorsOf, Events, freePort, serve } from "../support/fixtures.js";
import { trackerServer } from "../support/tracker.js";

const open = (handler, options) =>
  serve(new RawServer({ port: 0 }, handler, { map: new Map(), ...options }));
const get = (server, path, fields = "") =>
  exchange(server, `GET ${path} HTTP/1.1\r\n${fields}\r\n`);

Deno.test("a RawHandler hears of each step, and the last is the loss", async () => {
  const calls = new Events();
  await using server = open({
    externalConnectionMade: ({ peer }) => calls.push(peer.hostname),
    dataCameIn(connection, data) {
      connection.write("x".repeat(5_000_000));
      calls.push([text(data), connection.isFlushed]);
    },
    connectionFlushed(connection) {
      calls.push(connection.isFlushed);
      connection.closeWrite();
    },
    connectionLost: () => calls.push("lost"),
  });
  {
    using client = await Client.to(server);
    await client.send("hi");
    assert.equal((await client.rest()).length, 5_000_000);
  }
  while (await calls.next() !== "lost");
  assert.deepEqual(calls.all, ["127.0.0.1", ["hi", false], true, "lost"]);
});

Deno.test("an HTTPHandler takes GET and HEAD, with either line end", async () => {
  await using server = open(
    new HTTPHandler((_, path, headers) => ({
      status: 200,
      body: path + headers.get("x"),
    })),
  );
  using client = await Client.to(server);
  for (const piece of ["GET /a HT", "TP/1.0\nX: 1\r", "\n\n"]) {
    await client.send(piece);
  }
  const head =
    "HTTP/1.1 200 OK\r\nContent-Length: 3\r\nConnection: close\r\n\r\n";
  assert.equal(await client.rest(), `${head}/a1`);
  assert.equal(
    await exchange(server, "HEAD http://h/b HTTP/1.1\r\nX: 2\r\n\r\n"),
    head,
  );
  const refusals = [
    ["POST / HTTP/1.1\r\nContent-Length: 1\r\n\r\nx", 405],
    ["\x00\xff garbage\r\n\r\n", 400],
    [`GET /${"x".repeat(20_000)}`, 414],
  ];
  for (const [input, status] of refusals) {
    assert.equal(+(await exchange(server, input)).slice(9, 12), status);
  }
});

Deno.test("gzip is used when the client takes it and it helps", async () => {
  const bodies = {
    "/text": "abc".repeat(500),
    "/noise": crypto.getRandomValues(new Uint8Array(1500)),
  };
  await using server = open(
    new HTTPHandler((_, path) => ({ status: 200, body: bodies[path] })),
  );
  const accept = "Accept-Encoding: deflate, gzip\r\n";
  const [, body] = /Content-Encoding: gzip.*?\r\n\r\n(.*)/s.exec(
    await get(server, "/text", accept),
  );
  assert.equal(text(gunzipSync(bytes(body))), bodies["/text"]);
  assert.doesNotMatch(await get(server, "/noise", accept), /Content-Encoding/);
  assert.doesNotMatch(await get(server, "/text"), /Content-Encoding/);
});

Deno.test("an answer may come later, and a throw gives 500", async () => {
  const waiting = new Events();
  const answers = {
    "/later": (connection) => waiting.push(connection),
    "/throws": () => Promise.reject(new Error("secret")),
    "/splits": () => ({ status: 200, headers: { X: "a\r\nb: c" }, body: "" }),
  };
  await using server = open(
    new HTTPHandler((connection, path) => answers[path](connection)),
  );
  const errors = errorsOf(server);
  using client = await Client.to(server);
  await client.send("GET /later HTTP/1.0\n\n");
  await client.conn.closeWrite();
  const connection = await waiting.next();
  await get(server, "/throws").then(() => errors.next());
  connection.answer({ status: 404, body: "no" });
  assert.match(await client.rest(), /^HTTP\/1.1 404 Not Found.*no$/s);
  for (const path of ["/throws", "/splits"]) {
    assert.match(await get(server, path), /^HTTP\/1.1 500 (?!.*secret)/s);
    assert.equal((await errors.next()).peer.hostname, "127.0.0.1");
  }
});

Deno.test("a slow request gets 408", async () => {
  await using server = trackerServer({}, { requestTimeout: 30 });
  using client = await Client.to(server);
  await client.send("GET /announce");
  assert.match(await client.rest(), /^HTTP\/1.1 408/);
});

Deno.test("a stop closes idle connections, finishes a request, and frees the ports", async () => {
  const controller = new AbortController();
  const server = trackerServer({}, { signal: controller.signal, wsPort: 0 });
  const calls = new Events();
  server.tracker.verifyScrape = () =>
    new Promise((resolve) => calls.push(resolve));
  using idle = await Client.to(server);
  const answer = get(server, `/scrape?info_hash=${"x".repeat(20)}`);
  const finish = await calls.next();
  controller.abort();
  assert.equal(await idle.rest(), "");
  finish();
  assert.match(await answer, /d5:files/);
  await server.serveForever();
  const wsPort = server.wsAddress.port;
  await using again = new TrackerServer(server.serverAddress, undefined, {
    wsPort,
  });
  assert.deepEqual(again.serverAddress, server.serverAddress);
});

Deno.test("a port that is busy for one protocol is named, and nothing stays open", async () => {
  const port = freePort();
  const busy = Deno.listenDatagram({
    transport: "udp",
    hostname: "127.0.0.1",
    port,
  });
  const named = new RegExp(`Cannot listen on 127.0.0.1:${port}`);
  assert.throws(() => new TrackerServer({ port }), named);
  busy.close();
  await using server = trackerServer({}, { udp: false }, { port });
  assert.throws(
    () => new TrackerServer({ port: 0 }, server.tracker, { wsPort: port }),
    named,
  );
});

Deno.test("a write that closeWrite follows at once is still reported as flushed", async () => {
  const calls = new Events();
  const server = open({
    dataCameIn(connection) {
      connection.write("bye");
      connection.closeWrite();
    },
    connectionFlushed: () => calls.push("flushed"),
    connectionLost: () => calls.push("lost"),
  }, { drainTimeout: Infinity });
  using client = await Client.to(server);
  await client.send("hi");
  assert.equal(await client.rest(), "bye");
  await server[Symbol.asyncDispose]();
  assert.deepEqual(calls.all, ["flushed", "lost"]);
});

Deno.test("a stop waits for the answer to input that has come", async () => {
  const asked = new Events();
  const server = open({ dataCameIn: (connection) => asked.push(connection) }, {
    drainTimeout: Infinity,
  });
  using client = await Client.to(server);
  await client.send("hi");
  const connection = await asked.next();
  await server.shutdown();
  connection.write("late");
  assert.equal(await client.rest(), "late");
  await server.serveForever();
});
