import assert from "node:assert/strict";
import * as fc from "fast-check";
import { bdecode, Tracker } from "../../tracker/mod.ts";
import { needs } from "../support/capabilities.js";
import { makeCertificate } from "../support/certificate.js";
import { Client, exchange } from "../support/client.js";
import { errorsOf, SEEDED } from "../support/fixtures.js";
import {
  announce,
  get,
  HASH,
  hex,
  id,
  peersOf,
  trackerServer,
} from "../support/tracker.js";

const scrape = async (server) =>
  (await get(server, `/scrape?info_hash=${HASH}`)).files[HASH];

Deno.test("peers find each other, in each form of list", async () => {
  await using server = trackerServer({ interval: 120_000 });
  assert.deepEqual(
    await announce(server, { port: 6881, left: 0, unknown: "x" }),
    {
      complete: 1,
      downloaded: 0,
      "external ip": "\x7f\0\0\x01",
      incomplete: 0,
      interval: 120,
      "min interval": 60,
      peers: "",
    },
  );
  const peers = async (params) => (await announce(server, params)).peers;
  assert.deepEqual(peersOf(await peers({ compact: 1 })), ["127.0.0.1:6881"]);
  assert.deepEqual(await peers({ compact: 0 }), [
    { ip: "127.0.0.1", "peer id": id(6881), port: 6881 },
  ]);
  assert.deepEqual(await peers({ compact: 0, no_peer_id: 1 }), [{
    ip: "127.0.0.1",
    port: 6881,
  }]);
});

Deno.test("IPv6 peers come in peers6", needs("ipv6"), async () => {
  await using server = trackerServer({}, {}, { hostname: "::1", port: 0 });
  await announce(server, { port: 2 });
  const { peers, peers6 } = await announce(server);
  assert.deepEqual([peers, peersOf(peers6, 18)], ["", [
    `${"0".repeat(31)}1:2`,
  ]]);
  assert.equal((await announce(server, { compact: 0 })).peers[0].ip, "::1");
});

Deno.test("a hash is raw bytes, however much of it is escaped", async () => {
  await using server = trackerServer();
  const raw = id("\xff+%z\x01=\xe9");
  const escaped = hex(raw).replace(/../g, "%$&");
  await announce(server, { info_hash: raw, port: 1 });
  await announce(server, { info_hash: escaped, port: 2 });
  await get(
    server,
    `/announce?info_hash=${escaped.toUpperCase()};peer_id=${id(3)};port=3`,
  );
  const { files } = await get(
    server,
    `/scrape?info_hash=${raw}&info_hash=${HASH}`,
  );
  assert.deepEqual([files[raw].incomplete, files[HASH].incomplete], [3, 0]);
});

Deno.test("events keep the counts exact, and silent peers expire", async () => {
  let now = 1e12;
  await using server = trackerServer({ interval: 1000, now: () => now });
  await announce(server, { port: 1, event: "started" });
  await announce(server, { port: 2, event: "paused" });
  for (const _ of [1, 2]) {
    await announce(server, { port: 3, left: 0, event: "completed" });
  }
  const counts = (complete, incomplete, downloaders) => (
    { complete, incomplete, downloaders, downloaded: 1 }
  );
  assert.deepEqual(await scrape(server), counts(1, 2, 1));
  now += 1999;
  assert.equal(
    (await announce(server, { port: 1, event: "stopped" })).peers,
    "",
  );
  await announce(server, { port: 3, left: 0 });
  assert.deepEqual(await scrape(server), counts(1, 1, 0));
  now += 1;
  assert.deepEqual(await scrape(server), counts(1, 0, 0));
  now += 2000;
  assert.equal((await server.tracker.stats()).peers, 0);
  assert.deepEqual(await scrape(server), counts(0, 0, 0));
});

Deno.test("numwant is honoured up to the cap", async () => {
  await using server = trackerServer();
  for (let port = 2; port < 260; port++) {
    await announce(server, { port, numwant: 0 });
  }
  for (
    const [numwant, count] of [[0, 0], [7, 7], [null, 50], [-1, 50], [999, 200]]
  ) {
    assert.equal(
      new Set(peersOf((await announce(server, { numwant })).peers)).size,
      count,
    );
  }
});

Deno.test("a bad request's failure reason names the parameter", async () => {
  await using server = trackerServer({ maxScrape: 1 });
  const bad = {
    info_hash: [null, "short", `${HASH}x`],
    peer_id: [null, ""],
    port: [null, "", -1, 65536, "x"],
    numwant: ["many"],
    event: ["exploded"],
  };
  for (const [name, values] of Object.entries(bad)) {
    for (const value of values) {
      const answer = await announce(server, { [name]: value });
      assert.match(
        answer["failure reason"],
        new RegExp(`^(Missing|Invalid) ${name}`),
      );
    }
  }
  for (
    const query of ["", "?info_hash=x", `?info_hash=${HASH}&info_hash=${HASH}`]
  ) {
    assert.match(
      (await get(server, `/scrape${query}`))["failure reason"],
      /info_hash/,
    );
  }
  assert.equal((await server.tracker.stats()).peers, 0);
});

Deno.test("ip= and X-Forwarded-For count only from trusted addresses", async () => {
  const seen = async (rules, params, forwarded) => {
    await using server = trackerServer(rules);
    const fields = `X-Forwarded-For: ${forwarded}\r\n`;
    const answer = await announce(server, { port: 2, ...params }, { fields });
    return answer["failure reason"] ??
      (await announce(server, { compact: 0 })).peers[0].ip;
  };
  const claim = { ip: "192.0.2.1" };
  const trustIpFrom = ["127.0.0.1"];
  const trustedProxies = ["127.0.0.0/8", "192.0.2.9"];
  assert.equal(await seen({}, claim, "192.0.2.2"), "127.0.0.1");
  assert.equal(await seen({ trustIpFrom }, claim, "192.0.2.2"), "192.0.2.1");
  assert.equal(
    await seen({ trustIpFrom }, { ip: "2001%3Adb8::0:1" }),
    "2001:db8::1",
  );
  assert.equal(
    await seen({ trustIpFrom }, { ip: "::ffff:192.0.2.1" }),
    "192.0.2.1",
  );
  for (const ip of ["localhost", "a.test", "0.0.0.0", "::", "224.0.0.1", "%"]) {
    assert.equal(await seen({ trustIpFrom }, { ip }), "127.0.0.1");
  }
  assert.equal(
    await seen({ trustedProxies }, claim, "192.0.2.3, 192.0.2.2, 192.0.2.9"),
    "192.0.2.2",
  );
  assert.throws(
    () => new Tracker({ trustedProxies: ["x"] }),
    /trustedProxies "x"/,
  );
});

Deno.test("no one removes a peer at another address", async () => {
  await using server = trackerServer({ trustedProxies: ["127.0.0.1"] });
  await announce(server, {}, { fields: "X-Forwarded-For: 192.0.2.1\r\n" });
  await announce(server, { event: "stopped", ip: "192.0.2.1" });
  assert.equal((await scrape(server)).incomplete, 1);
});

Deno.test("allow, the hooks and the caps refuse with a reason", async () => {
  class Private extends Tracker {
    async verifyAnnounce({ path, uploaded }) {
      await null;
      if (uploaded === 13) throw new Error("secret");
      return path.includes("key") || "Unknown passkey";
    }
    verifyScrape = ({ path }) => path.includes("key");
  }
  const allow = [
    hex(HASH).toUpperCase(),
    `magnet:?xt=urn:btih:${hex(id("b"))}`,
  ];
  await using server = trackerServer(
    new Private({ allow, maxTorrents: 1, maxPeers: 2 }),
  );
  const reason = async (params, path = "/key/announce") =>
    (await announce(server, params, { path }))["failure reason"];
  assert.equal(await reason({}, "/announce"), "Unknown passkey");
  assert.equal(await reason({}), undefined);
  assert.match(await reason({ info_hash: id("c") }), /does not serve/);
  assert.match(await reason({ info_hash: id("b") }), /maxTorrents is 1/);
  assert.equal(await reason({ port: 2 }, "/announce/key"), undefined);
  assert.match(await reason({ port: 3 }), /maxPeers is 2/);
  assert.deepEqual(await announce(server, { uploaded: 13 }), {
    "failure reason": "The tracker is unavailable, retry in a minute",
    "retry in": 1,
  });
  assert.equal((await server.errors.next()).error.message, "secret");
  assert.match(
    (await get(server, `/scrape?info_hash=${HASH}`))["failure reason"],
    /not allowed/,
  );
  assert.equal(
    (await get(server, `/key/scrape?info_hash=${HASH}`)).files[HASH].incomplete,
    2,
  );
});

Deno.test("the statistics come as a page, as JSON and for Prometheus", async () => {
  await using server = trackerServer();
  await announce(server, { left: 0, event: "completed" });
  await announce(server, { port: 65536 });
  const read = async (path, headers) =>
    (await fetch(`http://127.0.0.1:${server.serverAddress.port}${path}`, {
      headers,
    })).text();
  const json = await read("/stats.json");
  assert.deepEqual(JSON.parse(json), {
    torrents: 1,
    peers: 1,
    seeders: 1,
    leechers: 0,
    paused: 0,
    downloads: 1,
    announces: 1,
    scrapes: 0,
    failures: 1,
  });
  assert.equal(await read("/stats", { Accept: "application/json" }), json);
  assert.match(await read("/stats"), /<td>Seeders<\/td><td>1</);
  assert.match(
    await read("/metrics"),
    /^# TYPE tracker_announces_total counter\ntracker_announces_total 1$/m,
  );
  await using closed = trackerServer({ stats: false });
  assert.match(
    await exchange(closed, "GET /stats HTTP/1.0\n\n"),
    /^HTTP\/1.1 404/,
  );
});

Deno.test("any query gets a bencoded answer, and none is an error of ours", async () => {
  const tracker = new Tracker({ trustIpFrom: ["127.0.0.1"] });
  const errors = errorsOf(tracker);
  const names = "info_hash peer_id port left event numwant compact ip".split(
    " ",
  );
  const value = fc.string({
    unit: fc.constantFrom(..."%&;=?:.-019af\xff\0", HASH, "::1"),
  });
  const part = fc.tuple(fc.constantFrom(...names), value).map((pair) =>
    pair.join("=")
  );
  const connection = { peer: { hostname: "127.0.0.1", port: 1 } };
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom("announce", "scrape"),
      fc.array(part, { maxLength: 2 }),
      async (action, parts) => {
        const query = [...parts, `info_hash=${HASH}&peer_id=${HASH}&port=1`]
          .join("&");
        const { body } = await tracker.get(
          connection,
          `/${action}?${query}`,
          new Headers(),
        );
        const answer = bdecode(body);
        assert.ok(answer["failure reason"] ?? answer.peers ?? answer.files);
      },
    ),
    { ...SEEDED, numRuns: 3000 },
  );
  assert.deepEqual(errors.all, []);
});

Deno.test("a download that is reported from both families counts once", async () => {
  await using server = trackerServer({ trustIpFrom: ["127.0.0.1"] });
  for (const ip of ["192.0.2.1", "2001:db8::1"]) {
    await announce(server, { ip, left: 0, event: "completed" });
  }
  assert.equal((await scrape(server)).downloaded, 1);
});

Deno.test("the tls option makes it HTTPS", async () => {
  const tls = await makeCertificate();
  await using server = trackerServer({}, { tls });
  using client = await (await Client.to(server)).startTls(tls);
  await client.send(`GET /scrape?info_hash=${HASH} HTTP/1.0\n\n`);
  assert.match(await client.rest(), /d5:files/);
});
