import assert from "node:assert/strict";
import { MemoryStore, TrackerError } from "../../tracker/mod.ts";
import { needs } from "../support/capabilities.js";
import { makeCertificate } from "../support/certificate.js";
import { Client, exchange } from "../support/client.js";
import { eventually, freePort, ROOT } from "../support/fixtures.js";
import { denoRun, Process, script } from "../support/process.js";
import {
  announce,
  browser,
  HASH,
  id,
  timesReached,
  trackerServer,
  UdpPeer,
  upgrade,
} from "../support/tracker.js";

const open = (rules, options) =>
  trackerServer(rules, { wsPort: 0, ...options });
const join = (server, ...rest) => browser(server.wsAddress.port, ...rest);
const ABOUT = { action: "announce", info_hash: HASH };

Deno.test("an offer and its answer are relayed", async () => {
  await using server = open();
  await using seed = await join(server, "seed\xff");
  await using leech = await join(server, "leech");
  await seed.ask({ left: 0, event: "started" });
  const offer = { type: "offer", sdp: "v=0" };
  const offers = [{ offer, offer_id: id(1) }, { offer, offer_id: id(2) }];
  assert.deepEqual(await leech.ask({ left: null, offers }), {
    ...ABOUT,
    interval: 120,
    complete: 1,
    incomplete: 1,
  });
  assert.deepEqual(await seed.next(), {
    ...ABOUT,
    ...offers[0],
    peer_id: id("leech"),
  });
  const reply = { answer: { type: "answer", sdp: "v=1" }, offer_id: id(1) };
  seed.send({ ...reply, to_peer_id: id("leech") });
  assert.deepEqual(await leech.next(), {
    ...ABOUT,
    ...reply,
    peer_id: id("seed\xff"),
  });
  await leech.ask({ event: "completed", left: 0 });
  assert.deepEqual((await seed.ask({ action: "scrape" })).files, {
    [HASH]: { complete: 2, downloaded: 1, downloaders: 0, incomplete: 0 },
  });
});

Deno.test("browsers are counted with other peers, but never listed to them", async () => {
  await using server = open();
  await using peer = await join(server, "a");
  await peer.ask({ left: 0 });
  assert.deepEqual(await announce(server), {
    complete: 1,
    downloaded: 0,
    "external ip": "\x7f\0\0\x01",
    incomplete: 1,
    interval: 1800,
    "min interval": 900,
    peers: "",
  });
  assert.equal((await peer.ask({ event: "stopped" })).complete, 0);
});

Deno.test("a closed socket leaves all its swarms, whatever the hook says", async () => {
  await using server = open();
  const peer = await join(server, "a");
  for (const info_hash of [id(1), id(2)]) await peer.ask({ info_hash });
  assert.equal((await server.tracker.stats()).peers, 2);
  server.tracker.verifyAnnounce = () => false;
  await peer.close();
  await eventually(async () => (await server.tracker.stats()).torrents === 0);
});

Deno.test("a bad message gets a reason, and no socket speaks for another", async () => {
  await using server = open();
  server.tracker.verifyAnnounce = ({ path }) => path === "/key?a" || "No key";
  await using victim = await join(server, "a", "/key?a");
  await using other = await join(server, "b");
  await victim.ask({});
  const reason = async (message) =>
    (await other.ask(message))["failure reason"];
  assert.equal(await reason({}), "No key");
  assert.match(await reason({ peer_id: id("a"), event: "stopped" }), /in use/);
  assert.match(
    await reason({ answer: {}, to_peer_id: id("a") }),
    /Announce before/,
  );
  assert.match(await reason({ info_hash: 5 }), /info_hash/);
  assert.match(await reason({ peer_id: id("€") }), /peer_id/);
  assert.match(await reason({ action: "x" }), /action/);
  for (const garbage of ["{", "null", new Uint8Array([255])]) {
    other.socket.send(garbage);
    assert.match((await other.next())["failure reason"], /^Invalid/);
  }
  assert.equal((await victim.ask({ offers: [null] })).incomplete, 1);
  assert.deepEqual(server.errors.all, []);
});

Deno.test("sockets are capped, and closed when oversize, silent or shut down", async () => {
  const server = open({}, { maxConnections: 2 });
  const large = await join(server, "a");
  const idle = await join(server, "b");
  const waiting = join(server, "c");
  await eventually(() => server.limits.length > 0);
  assert.match(server.limits[0], /maxConnections /);
  large.socket.send("x".repeat(2_000_000));
  assert.equal((await large.closed).code, 1009);
  await (await waiting).close();
  assert.equal(await timesReached(server, "messageSize"), 1);
  await server[Symbol.asyncDispose]();
  assert.equal((await idle.closed).code, 1001);
  await using brief = open({ peerTimeout: 100 });
  assert.equal((await (await join(brief, "c")).closed).code, 1008);
});

Deno.test("two servers of one tracker share their browsers", async () => {
  await using first = open();
  await using second = open(first.tracker);
  await using seed = await join(first, "seed");
  await using leech = await join(second, "leech");
  await seed.ask({ left: 0 });
  const { complete, incomplete } = await leech.ask({
    offers: [{ offer: "sdp" }],
  });
  assert.deepEqual([complete, incomplete, (await seed.next()).offer], [
    1,
    1,
    "sdp",
  ]);
});

Deno.test("browsers are served while the store is down", async () => {
  const store = new MemoryStore();
  store.announce = store.scrape = () =>
    Promise.reject(TrackerError.unavailable());
  await using server = open({ store });
  await using peer = await join(server, "a");
  assert.equal((await announce(server))["retry in"], 1);
  assert.equal((await peer.ask({})).incomplete, 1);
  assert.equal(
    (await peer.ask({ action: "scrape" })).files[HASH].incomplete,
    1,
  );
  assert.deepEqual(server.errors.all, []);
});

const peerCount = async (server) => (await server.tracker.stats()).peers;

Deno.test("a browser that reconnects is one peer, and outlasts its old socket", async () => {
  await using server = open();
  const old = await join(server, "a");
  await old.ask({});
  await using fresh = await join(server, "a");
  await using other = await join(server, "b");
  assert.equal((await fresh.ask({ event: "started" })).incomplete, 1);
  for (const offer of ["while it lingers", "after it has gone"]) {
    assert.equal((await other.ask({ offers: [{ offer }] })).incomplete, 2);
    assert.equal((await fresh.next()).offer, offer);
    await old.close();
  }
  await fresh.close();
  await eventually(async () => await peerCount(server) === 1);
});

Deno.test("a stranger who knows a peer's id can't evict it, even from its address", async () => {
  await using server = open({ trustedProxies: ["127.0.0.1"] });
  const from = (ip, name) =>
    join(server, name, "/", { headers: { "X-Forwarded-For": ip } });
  await using peer = await from("192.0.2.1:1", "a");
  await peer.ask({});
  await using far = await from("192.0.2.2:1", "a");
  assert.match((await far.ask({}))["failure reason"], /in use/);
  const near = await from("192.0.2.1:2", "a");
  for (const event of ["stopped", "started", "stopped", "started"]) {
    assert.equal((await near.ask({ event })).incomplete, 1);
  }
  await near.close();
  await far.ask({ peer_id: id("b"), offers: [{ offer: "sdp" }] });
  assert.equal((await peer.next()).offer, "sdp");
});

Deno.test("a quiet socket is pinged, and dropped if it doesn't answer", async () => {
  await using server = open({}, { pingInterval: 500 });
  using deaf = await Client.to(server.wsAddress);
  assert.equal((await (await upgrade(deaf))("a")).incomplete, 1);
  assert.equal(await deaf.take(2), "\x89\0");
  await eventually(async () => await peerCount(server) === 0);
});

Deno.test("a browser that vanished doesn't keep a stopped process alive", async () => {
  await using child = script(`
    import { Tracker, TrackerServer } from "${new URL(
    "../../tracker/mod.ts",
    import.meta.url,
  )}";
    const tracker = new Tracker();
    const server = new TrackerServer({ port: 0 }, tracker, { wsPort: 0, pingInterval: 300_000 });
    tracker.dropBrowser = () => server.shutdown();
    console.log("127.0.0.1:" + server.wsAddress.port);
    await server.serveForever();
    Deno.unrefTimer(setTimeout(() => Deno.exit(1), 20_000));`);
  {
    using client = await Client.to(await child.address());
    await (await upgrade(client))("a");
  }
  assert.equal((await child.done).code, 0);
});

Deno.test("a new certificate serves HTTPS and WSS, and open sockets stay", async () => {
  const [first, second] = [await makeCertificate(), await makeCertificate()];
  const server = open({}, { tls: first });
  using trustsFirst = Deno.createHttpClient({ caCerts: [first.cert] });
  using trustsSecond = Deno.createHttpClient({ caCerts: [second.cert] });
  assert.throws(() => server.replaceCertificate({ ...second, key: first.key }));
  const early = await join(server, "a", "/", { client: trustsFirst });
  await early.ask({});
  server.replaceCertificate(second);
  await using late = await join(server, "b", "/", { client: trustsSecond });
  await late.ask({ offers: [{ offer: "x".repeat(200_000) }] });
  assert.equal((await early.next()).offer.length, 200_000);
  using https = await (await Client.to(server)).startTls(second);
  await https.send("GET /stats.json HTTP/1.0\n\n");
  assert.match(await https.rest(), /"peers":2/);
  await server[Symbol.asyncDispose]();
  assert.deepEqual([(await early.closed).code, server.errors.all], [1001, []]);
  await using plain = open();
  assert.throws(() => plain.replaceCertificate(second), /has none/);
});

Deno.test("the PROXY protocol names the client on both TCP ports, and leaves UDP alone", async () => {
  await using server = open({}, { proxyProtocol: ["127.0.0.1"] });
  const seen = [];
  server.tracker.verifyAnnounce = ({ ip }) => void seen.push(ip);
  const header = (ip) => `PROXY TCP4 ${ip} 192.0.2.9 4711 80\r\n`;
  await exchange(
    server,
    `${
      header("192.0.2.1")
    }GET /announce?info_hash=${HASH}&peer_id=${HASH}&port=1 HTTP/1.0\n\n`,
  );
  using client = await (await Client.to(server.wsAddress)).send(
    header("192.0.2.2"),
  );
  await (await upgrade(client))("a");
  using udp = await UdpPeer.to(server);
  await udp.announce();
  assert.deepEqual(seen, ["192.0.2.1", "192.0.2.2", "127.0.0.1"]);
  assert.equal(await exchange(server.wsAddress, "GET / HTTP/1.1\r\n\r\n"), "");
  assert.match((await server.errors.next()).error.message, /PROXY/);
});

Deno.test("a throw in serveBrowser closes that socket, through handleError", async () => {
  await using server = open();
  server.tracker.serveBrowser = async ({ messages }) => {
    for await (const text of messages) throw new Error(text);
  };
  const peer = await join(server, "a");
  for (const text of ["first", "second"]) peer.socket.send(text);
  await peer.closed;
  assert.equal((await server.errors.next()).error.message, "first");
});

Deno.test("a browser that announces 250 torrents at once is slowed, and not cut off", async () => {
  await using server = open();
  server.tracker.verifyAnnounce = () =>
    new Promise((resolve) => setImmediate(resolve));
  await using peer = await join(server, "a");
  const offers = Array(10).fill({ offer: "x".repeat(1000) });
  for (let i = 0; i < 250; i++) peer.send({ info_hash: id(i), offers });
  for (let i = 0; i < 250; i++) {
    assert.equal((await peer.next()).info_hash, id(i));
  }
  assert.equal(await peerCount(server), 250);
});

Deno.test("a browser that doesn't read loses offers, and holds no one up", async () => {
  await using server = open();
  using deaf = await Client.to(server.wsAddress);
  await (await upgrade(deaf))("deaf");
  await using peer = await join(server, "a");
  const offers = [{ offer: "x".repeat(500_000) }];
  await eventually(
    async () => (await peer.ask({ offers }), server.limits.length > 0),
  );
  assert.match(server.limits[0], /offerBacklog/);
  assert.equal(await peerCount(server), 2);
});

Deno.test("one HTTPS port serves clients and browsers", async () => {
  const [tls, port] = [await makeCertificate(), freePort()];
  await using server = trackerServer({}, { wsPort: port, udp: false }, {
    port,
    ...tls,
  });
  using client = Deno.createHttpClient({ caCerts: [tls.cert] });
  await using peer = await join(server, "a", "/announce", { client });
  await peer.ask({ left: 0 });
  const page = await fetch(`https://127.0.0.1:${port}/stats.json`, { client });
  assert.deepEqual([(await page.json()).seeders, server.wsAddress.port], [
    1,
    port,
  ]);
});

Deno.test("a request that opens no WebSocket is told why, and a slow one is let go", async () => {
  await using server = open({}, { requestTimeout: 500 });
  const ask = (fields) =>
    exchange(server.wsAddress, `GET / HTTP/1.1\r\n${fields}\r\n`);
  assert.match(await ask(""), /^HTTP\/1.1 426 .*Upgrade: websocket/s);
  assert.match(
    await ask("Upgrade: websocket\r\nConnection: upgrade\r\n"),
    /^HTTP\/1.1 400 .*Key/s,
  );
  await using peer = await join(server, "a");
  using slow = await (await Client.to(server.wsAddress)).send("GET /");
  assert.match(await slow.rest(), /^HTTP\/1.1 408/);
  assert.equal((await peer.ask({})).incomplete, 1);
});

Deno.test(
  "browsers that take every descriptor don't end the process",
  needs("posixShell"),
  async () => {
    const command = denoRun(
      "-A",
      `${ROOT}cli.ts`,
      "tracker",
      "--port",
      0,
      "--ws-port",
      0,
    );
    await using child = new Process("/bin/sh", [
      "-c",
      'ulimit -n 64; exec "$@"',
      "sh",
      Deno.execPath(),
      ...command,
    ]);
    const port = +(await child.match(/ws:\/\/[^:]*:(\d+)\//))[1];
    await using first = await browser(port, "a");
    {
      using all = new DisposableStack();
      for (let i = 0; i < 56; i++) {
        all.use(
          await Client.to({ hostname: "127.0.0.1", port }),
        );
      }
      assert.equal((await first.ask({})).incomplete, 1);
    }
    await using late = await browser(port, "b");
    assert.equal((await late.ask({})).incomplete, 2);
  },
);
