// What odd clients and proxies send, and what clients are told.
import assert from "node:assert/strict";
import { bdecode, bencode, Tracker } from "../../tracker/mod.ts";
import { exchange } from "../support/client.js";
import {
  announce,
  get,
  HASH,
  hex,
  id,
  peersOf,
  trackerServer,
  UdpPeer,
} from "../support/tracker.js";

const from = (ip) => ({ fields: `X-Forwarded-For: ${ip}\r\n` });
const BEHIND_PROXY = { trustedProxies: ["127.0.0.1"] };

Deno.test("an amount that makes no sense is unknown, and its sender a leecher", async () => {
  await using server = trackerServer();
  let seen;
  server.tracker.verifyAnnounce = ({ left, uploaded, downloaded }) =>
    void (seen = [left, uploaded, downloaded]);
  for (const odd of [-1, -16384, "", "NaN", "undefined", "Infinity", null]) {
    const answer = await announce(server, {
      left: odd,
      uploaded: odd,
      downloaded: odd,
    });
    assert.deepEqual(
      [answer.incomplete, seen],
      [1, [Infinity, 0, 0]],
      `${odd}`,
    );
  }
  await announce(server, { left: "1e3", uploaded: "1.0" });
  assert.deepEqual(seen, [1000, 1, 0]);
  for (const numwant of ["", -7]) {
    assert.equal(
      (await announce(server, { port: 2, numwant })).peers.length,
      6,
    );
  }
  using peer = await UdpPeer.to(server);
  await peer.ask(peer.announcement().fill(255, 56, 80));
  assert.deepEqual(seen, [Infinity, 0, 0]);
});

Deno.test("a semicolon is a byte inside an id, and a separator after it", async () => {
  await using server = trackerServer();
  const ids = [id("a;b"), id(";port=9;"), ";".repeat(20), "x".repeat(19) + ";"];
  for (const raw of ids) {
    for (const mark of "&;") {
      const sent = raw.replace("-", "%2d");
      const query = [
        `info_hash=${sent}`,
        `peer_id=${sent}`,
        "port=7",
        "left=0",
      ];
      assert.equal(
        (await get(server, `/announce?${query.join(mark)}`)).complete,
        1,
      );
      const { peers } = await announce(server, { info_hash: raw, compact: 0 });
      assert.deepEqual(peers, [{ ip: "127.0.0.1", "peer id": raw, port: 7 }]);
    }
  }
});

Deno.test("a peer on port 0 is served and counted, and never handed out", async () => {
  await using server = trackerServer(BEHIND_PROXY);
  await announce(server, { port: 5 });
  await announce(server, { port: 0 }, from("2001:db8::1"));
  await announce(server, { port: 6 }, from("2001:db8::1"));
  const served = await announce(server, { port: 0 }, from("192.0.2.1"));
  assert.deepEqual([served.incomplete, peersOf(served.peers)], [4, [
    "127.0.0.1:5",
  ]]);
  using peer = await UdpPeer.to(server);
  assert.deepEqual(peersOf((await peer.announce({ port: 0 })).peers), [
    "127.0.0.1:5",
  ]);
  assert.deepEqual((await announce(server, { compact: 0 })).peers, [
    { ip: "127.0.0.1", "peer id": id(5), port: 5 },
    { ip: "2001:db8::1", "peer id": id(6), port: 6 },
  ]);
});

Deno.test("X-Forwarded-For may have ports, brackets and empty elements", async () => {
  await using server = trackerServer(BEHIND_PROXY);
  const v6 = `20010db8${"0".repeat(23)}1`;
  const cases = {
    "198.51.100.7:4711": "c6336407",
    "198.51.100.7:4711, 127.0.0.1:80,": "c6336407",
    "[::ffff:198.51.100.7]:1": "c6336407",
    "[2001:db8::1]:4711": v6,
    "[2001:db8::1]": v6,
    "unknown, 2001:db8::1": v6,
    "": "7f000001",
  };
  for (const [field, ip] of Object.entries(cases)) {
    for (const compact of [0, 1]) {
      const answer = await announce(server, { compact }, from(field));
      assert.equal(hex(answer["external ip"]), ip, field);
    }
  }
  const refused = await announce(server, {}, from("unknown"));
  assert.match(refused["failure reason"], /^Invalid X-Forwarded-For/);
});

Deno.test("the compact reply is what bencode would write", () => {
  const tracker = new Tracker();
  const ask = (hostname, port) =>
    tracker.get(
      { peer: { hostname, port } },
      `/announce?info_hash=${HASH}&peer_id=${
        id(port)
      }&port=${port}&left=0&event=completed`,
      new Headers(),
    ).body;
  for (
    const [i, ip] of ["203.0.113.255", "2001:db8::ff", "192.0.2.1"].entries()
  ) {
    const body = ask(ip, i + 1);
    assert.equal(bencode(bdecode(body)).toHex(), body.toHex());
    assert.equal(bdecode(body).downloaded, i + 1);
  }
});

Deno.test("the jitter spreads the intervals, and none is under min interval", async () => {
  await using server = trackerServer({
    interval: 100_000,
    intervalJitter: 50_000,
  });
  using peer = await UdpPeer.to(server);
  assert.equal((await announce(server))["min interval"], 50);
  for (const ask of [() => announce(server), () => peer.announce()]) {
    const told = [];
    while (told.length < 100) told.push((await ask()).interval);
    const [least, most] = [Math.min(...told), Math.max(...told)];
    assert.ok(
      least >= 50 && least < 80 && most > 120 && most <= 150,
      `${told}`,
    );
  }
  for (const intervalJitter of [-1, 501, NaN]) {
    assert.throws(
      () => new Tracker({ interval: 1000, intervalJitter }),
      /intervalJitter/,
    );
  }
});

Deno.test("a torrent that isn't served may be tried again after one interval", async () => {
  await using server = trackerServer({ allow: [], interval: 600_000 });
  assert.deepEqual(await announce(server), {
    "failure reason": "This tracker does not serve that info_hash",
    "retry in": 10,
  });
});

Deno.test("a client with several addresses has one download, and is never given itself", async () => {
  await using server = trackerServer(BEHIND_PROXY);
  const client = { peer_id: id("one"), key: "0A1B2C3D", left: 0 };
  const done = { ...client, event: "completed" };
  await announce(server, { port: 9 });
  for (const ip of ["192.0.2.1", "192.0.2.2", "2001:db8::1"]) {
    const answer = await announce(server, { ...done, numwant: 2 }, from(ip));
    assert.deepEqual([answer.downloaded, answer.peers6], [1, undefined]);
    assert.deepEqual(peersOf(answer.peers), ["127.0.0.1:9"]);
  }
  using udp = await UdpPeer.to(server);
  const packet = udp.announcement({ event: 1, left: 0 });
  packet.write(client.peer_id, 36);
  packet.writeUInt32BE(0x0a1b2c3d, 88);
  assert.deepEqual(peersOf((await udp.ask(packet)).subarray(20)), [
    "127.0.0.1:9",
  ]);
  assert.equal((await announce(server, { port: 9 })).downloaded, 1);
});

Deno.test("a stranger with a peer's id can't remove it, hide it or take its download", async () => {
  await using server = trackerServer(BEHIND_PROXY);
  const as = (key, ip, event) =>
    announce(server, { peer_id: id("one"), key, event }, from(ip));
  await as("bad", "192.0.2.66", "completed");
  assert.equal((await as("600d", "192.0.2.1", "completed")).downloaded, 2);
  await as("bad", "192.0.2.66", "stopped");
  assert.deepEqual(peersOf((await announce(server)).peers), ["192.0.2.1:1"]);
});

Deno.test("a proxy may name the client in X-Real-IP, and a URL may lack its path", async () => {
  const request = { path: "/", fields: "X-Real-IP: 192.0.2.1\r\n" };
  for (const [rules, ip] of [[BEHIND_PROXY, "c0000201"], [{}, "7f000001"]]) {
    await using server = trackerServer(rules);
    assert.equal(hex((await announce(server, {}, request))["external ip"]), ip);
  }
});

Deno.test("a WebSocket that comes to the HTTP port is told which option serves it", async () => {
  await using server = trackerServer();
  const fields = "Connection: Upgrade\r\nUpgrade: websocket\r\n";
  for (const path of ["/", "/announce"]) {
    assert.match(
      await exchange(server, `GET ${path} HTTP/1.1\r\n${fields}\r\n`),
      /^HTTP\/1.. 404 .*no WebSocket.*wsPort/s,
    );
  }
  // A proxy may add these fields to every request.
  assert.equal((await announce(server, {}, { fields })).incomplete, 1);
});

Deno.test("the statistics don't rest on a sweep that began long ago", async () => {
  let now = 1e12;
  await using server = trackerServer({ now: () => now });
  const { store } = server.tracker;
  const sweep = store.sweep.bind(store);
  const slow = Promise.withResolvers();
  store.sweep = (time) => slow.promise.then(() => sweep(time));
  await announce(server);
  now += 1e7;
  const stats = server.tracker.stats();
  slow.resolve();
  assert.equal((await stats).peers, 0);
});
