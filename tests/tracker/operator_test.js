// What a public tracker needs: limits for one address, takedowns and the full scrape.
import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { gunzipSync } from "node:zlib";
import {
  bdecode,
  bencode,
  MemoryStore,
  setDenied,
  SQLiteStore,
  Tracker,
  TrackerServer,
} from "../../tracker/mod.ts";
import { bytes, Client, exchange } from "../support/client.js";
import { captureConsole, eventually } from "../support/fixtures.js";
import { update } from "../support/store_contract.js";
import {
  announce,
  browser,
  get,
  HASH,
  hex,
  id,
  timesReached,
  trackerServer,
  UdpPeer,
  upgrade,
} from "../support/tracker.js";

const from = (ip) => ({ fields: `X-Forwarded-For: ${ip}\r\n` });
const trustedProxies = ["127.0.0.1"];

Deno.test("an address or a /64 has only so many peers, until one stops or expires", async () => {
  let now = 1e12;
  await using server = trackerServer({
    maxPeersPerAddress: 2,
    peerTimeout: 100_000,
    trustedProxies,
    now: () => now,
  });
  const fits = async (ip, torrent, event = null) =>
    "peers" in
      await announce(server, { info_hash: id(torrent), event }, from(ip));
  const steps = [
    [0, "2001:db8::1", "a", true],
    [0, "2001:db8::2", "b", true],
    [0, "2001:db8::3", "c", false],
    [0, "2001:db8:0:1::1", "c", true],
    [0, "192.0.2.1", "c", true],
    [50_000, "2001:db8::1", "a", true],
    [0, "2001:db8::3", "c", false],
    [50_000, "2001:db8::3", "c", true],
    [0, "2001:db8::1", "d", false],
    [0, "2001:db8::1", "a", true, "stopped"],
    [0, "2001:db8::1", "d", true, "completed"],
    // The empty swarm is kept for its download, and so still takes room.
    [0, "2001:db8::1", "d", true, "stopped"],
    [0, "2001:db8::1", "e", false],
  ];
  for (const [i, [wait, ip, torrent, expected, event]] of steps.entries()) {
    now += wait;
    assert.equal(await fits(ip, torrent, event), expected, `step ${i}`);
  }
  assert.equal(await timesReached(server, "maxPeersPerAddress"), 4);
  assert.deepEqual(server.limits, [
    "The limit maxPeersPerAddress was reached by 2001:db8::3 (1 so far)",
    "The limit maxPeersPerAddress was reached by 2001:db8::1 (3 so far)",
  ]);
});

Deno.test("the peers of an address are counted over all protocols", async () => {
  await using server = trackerServer({ maxPeersPerAddress: 2 }, { wsPort: 0 });
  using udp = await UdpPeer.to(server);
  const page = await browser(server.wsAddress.port, "a");
  await page.ask({});
  await announce(server);
  assert.match((await udp.announce({ port: 2 })).error, /maxPeersPerAddress/);
  assert.equal((await udp.announce({ port: 1 })).error, undefined);
  await page.close();
  await eventually(async () => !(await udp.announce({ port: 2 })).error);
});

Deno.test("each limit on swarms is counted when it is reached", async () => {
  await using server = trackerServer({
    maxTorrents: 1,
    maxPeers: 1,
    maxScrape: 1,
  });
  for (const params of [{}, { port: 2 }, { info_hash: id("b") }]) {
    await announce(server, params);
  }
  await get(server, `/scrape?info_hash=${HASH}&info_hash=${HASH}`);
  for (const limit of ["maxPeers", "maxTorrents", "maxScrape"]) {
    assert.equal(await timesReached(server, limit), 1);
  }
  assert.equal(server.limits.length, 3);
});

Deno.test("an address has only so many connections, on both ports together", async () => {
  await using server = trackerServer({}, {
    maxConnectionsPerAddress: 1,
    wsPort: 0,
    proxyProtocol: ["127.0.0.1"],
  });
  const header = (ip) => `PROXY TCP6 ${ip} ::1 4711 80\r\n`;
  const isServed = async (ip) =>
    await exchange(server, `${header(ip)}GET /stats HTTP/1.0\n\n`) !== "";
  {
    using held = await (await Client.to(server.wsAddress)).send(
      header("2001:db8::1"),
    );
    await upgrade(held);
    assert.deepEqual([
      await isServed("2001:db8::2"),
      await isServed("2001:db9::2"),
    ], [false, true]);
    assert.match(
      server.limits.join(),
      /maxConnectionsPerAddress was reached by 2001:db8::2/,
    );
  }
  await eventually(() => isServed("2001:db8::2"));
});

Deno.test("a trusted proxy may have any number of connections, but not a browser behind it", async () => {
  await using server = trackerServer({ trustedProxies }, {
    maxConnectionsPerAddress: 1,
    wsPort: 0,
  });
  const join = (ip) =>
    browser(server.wsAddress.port, "a", "/", {
      headers: { "X-Forwarded-For": ip },
    });
  await using _first = await join("192.0.2.1"),
    _second = await join("192.0.2.2");
  await assert.rejects(join("192.0.2.1"), ({ message }) => /429/.test(message));
});

Deno.test("a denied swarm is no longer served or scraped, by any protocol", async () => {
  await using server = trackerServer({ fullScrape: true, allow: [hex(HASH)] }, {
    wsPort: 0,
  });
  using udp = await UdpPeer.to(server);
  await using page = await browser(server.wsAddress.port, "a");
  const scrape = udp.packet(2, 36);
  scrape.write(HASH, 16);
  const leechers = async () => [
    (await get(server, `/scrape?info_hash=${HASH}`)).files[HASH].incomplete,
    (await get(server, "/scrape")).files[HASH]?.incomplete ?? 0,
    (await udp.ask(scrape)).readUInt32BE(16),
    (await page.ask({ action: "scrape" })).files[HASH].incomplete,
  ];
  await announce(server);
  await page.ask({});
  assert.deepEqual(await leechers(), [2, 2, 2, 2]);
  setDenied(server.tracker, [hex(HASH)]);
  assert.deepEqual(await leechers(), [0, 0, 0, 0]);
  const reasons = [
    (await announce(server))["failure reason"],
    (await udp.announce()).error,
    (await page.ask({}))["failure reason"],
    (await page.ask({ answer: {}, to_peer_id: id("a") }))["failure reason"],
  ];
  for (const reason of reasons) assert.match(reason, /does not serve/);
  setDenied(server.tracker, undefined);
  assert.deepEqual(await leechers(), [2, 2, 2, 2]);
});

for (
  const open of [() => new MemoryStore(), () => new SQLiteStore(":memory:")]
) {
  Deno.test(`a full scrape has every torrent once and in order, from ${open}`, async () => {
    using store = open();
    const hashes = Array.from(
      { length: 9000 },
      (_, i) => i % 2 ? hash("sha1", `${i}`) : `${i}`.padStart(40, "0"),
    );
    for (const infoHash of hashes) {
      store.announce(
        update(0, 1, {
          infoHash,
          life: 1e7,
          event: "completed",
          isSeeder: true,
        }),
      );
    }
    await using server = trackerServer({ store, fullScrape: true }, {
      wsPort: 0,
    });
    await using page = await browser(server.wsAddress.port, "a");
    for (const info_hash of [HASH, "\0".repeat(20)]) {
      await page.ask({
        info_hash,
      });
    }
    for (const coding of ["gzip", "identity"]) {
      const reply = await exchange(
        server,
        `GET /scrape HTTP/1.1\r\nAccept-Encoding: ${coding}\r\n\r\n`,
      );
      const sent = bytes(reply.slice(reply.indexOf("\r\n\r\n") + 4));
      const body = coding === "gzip" ? gunzipSync(sent) : sent;
      const { files } = bdecode(body);
      assert.ok(bencode({ files }).toHex() === body.toHex());
      assert.deepEqual(
        new Set(Object.keys(files).map(hex)),
        new Set([...hashes, hex(HASH)]),
      );
      assert.deepEqual(files["\0".repeat(20)], {
        complete: 1,
        downloaded: 1,
        downloaders: 1,
        incomplete: 1,
      });
    }
  });
}

Deno.test("a swarm that a store lists twice is scraped once", async () => {
  const store = new MemoryStore();
  store.listSwarmCounts = async function* () {
    for (const seeders of [1, 2]) {
      yield [hex(HASH), { seeders, leechers: 0, paused: 0, downloads: 0 }];
    }
  };
  await using server = trackerServer({ store, fullScrape: true });
  assert.deepEqual(Object.keys((await get(server, "/scrape")).files), [HASH]);
});

Deno.test("a full scrape is compressed, kept for a minute, and up to the hook", async () => {
  let now = 1e12;
  await using server = trackerServer({ fullScrape: true, now: () => now });
  const count = async () =>
    Object.keys((await get(server, "/key/scrape")).files).length;
  assert.equal(await count(), 0);
  await announce(server);
  assert.equal(await count(), 0);
  now += 60_000;
  assert.equal(await count(), 1);
  assert.match(
    await exchange(
      server,
      "GET /scrape HTTP/1.1\r\nAccept-Encoding: gzip\r\n\r\n",
    ),
    /Content-Encoding: gzip.*\r\n\r\n.\x8b/s,
  );
  server.tracker.verifyScrape = ({ infoHashes }) => infoHashes.length > 0;
  assert.match((await get(server, "/scrape"))["failure reason"], /not allowed/);
  assert.throws(
    () => new Tracker({ fullScrape: true, store: {} }),
    /listSwarmCounts/,
  );
});

Deno.test("every duration may be very long, or endless", async () => {
  for (const long of [2 ** 31, 2 ** 53, Infinity]) {
    let now = 1e12;
    await using server = trackerServer(
      {
        interval: long,
        intervalJitter: long / 2,
        peerTimeout: long,
        torrentTimeout: long,
        now: () => now,
      },
      {
        wsPort: 0,
        requestTimeout: long,
        pingInterval: long,
        drainTimeout: long,
      },
    );
    using udp = await UdpPeer.to(server);
    await using page = await browser(server.wsAddress.port, "a");
    const { interval } = await udp.announce({ port: 2 });
    assert.ok(interval >= 2 ** 30 / 1000 && interval < 2 ** 31, `${interval}`);
    now += 2 ** 31 - 1;
    assert.equal((await announce(server, { compact: 0 })).peers.length, 1);
    assert.equal((await page.ask({})).incomplete, 3);
  }
});

Deno.test("a setting in the wrong place is refused, or gets a warning", async () => {
  const at = { port: 0 };
  assert.throws(
    () => new TrackerServer(at, undefined, { deny: [] }),
    /deny.*belongs in/,
  );
  assert.throws(
    () => new TrackerServer(at, { wsPort: 0 }),
    /expected a Tracker/,
  );
  assert.throws(() => new Tracker({ alllow: [] }), /did you mean allow/);
  assert.throws(() => new Tracker({ deny: hex(HASH) }), /expected a list/);
  assert.throws(() => new Tracker({ stats: "false" }), /Invalid stats/);
  using lines = captureConsole();
  await using _ = new TrackerServer(at, new Tracker({ wsPort: 1 }), {
    interval: 5,
  });
  assert.match(lines.all.join(), /wsPort.*TrackerServer's options.*interval/);
});

Deno.test("a subclass may use the names of members that it doesn't know of", async () => {
  class Mine extends Tracker {
    currentTime = "noon";
    intervalJitter = "some";
    peerIp = new Map();
    dropBrowser = true;
    serveBrowser = false;
    refusalFor() {
      throw new Error("mine");
    }
  }
  await using server = trackerServer(new Mine(), { wsPort: 0 });
  using udp = await UdpPeer.to(server);
  assert.equal((await udp.announce()).interval, 1800);
  assert.match(
    (await announce(server, { port: "x" }))["failure reason"],
    /Invalid port/,
  );
  const page = await browser(server.wsAddress.port, "a");
  assert.equal((await page.ask({})).incomplete, 2);
  await page.close();
  await eventually(async () => (await announce(server)).incomplete === 1);
  assert.deepEqual(server.errors.all, []);
});
