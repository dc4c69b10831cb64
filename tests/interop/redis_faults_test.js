// Redis as it fails in production: failovers, a full memory, evictions, few rights.
import assert from "node:assert/strict";
import { RedisStore } from "../../tracker/redis.ts";
import { eventually, freePort } from "../support/fixtures.js";
import { run } from "../support/process.js";
import { hashOf, picked, update } from "../support/store_contract.js";
import { announce, browser, trackerServer } from "../support/tracker.js";
import {
  hasRedis,
  startCluster,
  startForwarder,
  startRedis,
  until,
} from "./redis.js";

const test = (name, run) => Deno.test(name, { ignore: !hasRedis }, run);

/** A store with a record of its `errors`. */
async function open(url, options) {
  const errors = [];
  const onError = ({ message }) => errors.push(message);
  return Object.assign(await RedisStore.connect(url, { onError, ...options }), {
    errors,
  });
}

/** Announces to every shard, and gives how many refused. */
async function failures(store) {
  const all = Array.from(
    { length: 64 },
    (_, i) => store.announce(update(i, 1)),
  );
  return (await Promise.allSettled(all)).filter(({ reason }) => reason).length;
}

async function servesWithin(ms, store) {
  const start = performance.now();
  while (await failures(store) > 0) {
    assert.ok(performance.now() - start < ms, store.errors.join("\n"));
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
}

const names = (store, { port }) =>
  store.errors.some((error) => error.includes(`:${port}: `));
const newTorrent = (n) =>
  update(0, 1, {
    infoHash: hashOf(n % 64).slice(0, 32) + String(n).padStart(8, "0"),
  });

for (const signal of ["SIGSTOP", "SIGKILL"]) {
  test(`a cluster's replica serves after a ${signal} of the node that the URL names`, async () => {
    await using cluster = await startCluster({ withReplicas: true });
    const [lost, ...others] = cluster.nodes;
    using store = await open(lost.url);
    await servesWithin(15_000, store);
    await lost.ask("wait", 1, 1000);
    lost.process.child.kill(signal);
    assert.ok(await failures(store) < 64);
    assert.ok(names(store, lost), store.errors.join("\n"));
    await until(cluster.nodes[3], "role", /^master/);
    for (const node of others) await until(node, "cluster info", /state:ok/);
    await servesWithin(15_000, store);
    assert.equal((await store.totals()).torrents, 64);

    using late = await open([lost.url, others[0].url], { timeout: 500 });
    assert.deepEqual([await failures(late), names(late, lost)], [0, true]);
  });
}

test("the replica of a cluster's only primary is found", async () => {
  await using cluster = await startCluster({
    withReplicas: true,
    primaries: 1,
  });
  const [lost, replica] = cluster.nodes;
  using store = await open(lost.url);
  assert.equal(await failures(store), 0);
  await lost.process.stop("SIGKILL");
  assert.equal(await failures(store), 64);
  await replica.ask("cluster", "failover", "takeover");
  await servesWithin(15_000, store);
});

test("a tracker starts, and loses no announce, at each step of a slot's migration", async () => {
  await using cluster = await startCluster();
  const { nodes } = cluster;
  const slot = +await nodes[0].ask("cluster", "keyslot", "{1}");
  const from = nodes[Math.floor(slot / 5461.5)];
  const to = nodes.find((node) => node !== from);
  const idOf = (node) => node.ask("cluster", "myid");
  const move = async (count) => {
    const keys = await from.ask("cluster", "getkeysinslot", slot, count);
    const to_ = ["127.0.0.1", to.port, "", 0, 5000];
    assert.equal(
      await from.ask("migrate", ...to_, "keys", ...keys.split("\n")),
      "OK",
    );
  };
  using store = await open(cluster.url);
  await store.announce(update(1, 1));
  await to.ask("cluster", "setslot", slot, "importing", await idOf(from));
  await from.ask("cluster", "setslot", slot, "migrating", await idOf(to));
  const waiting = [];
  for (const count of [2, 100]) {
    using late = await open(cluster.url);
    assert.equal((await late.totals()).leechers, 1);
    waiting.push(store.announce(update(1, count)));
    await move(count);
  }
  await Promise.all(waiting);
  assert.equal(await failures(store), 0);
  assert.equal((await store.announce(update(65, 1))).leechers, 1);
  for (const node of [to, from]) {
    await node.ask("cluster", "setslot", slot, "node", await idOf(to));
  }
  const sample = await store.announce(update(1, 3, { numwant: 9 }));
  assert.deepEqual([picked(sample).sort(), store.errors], [[1, 100, 2], []]);
});

test("a cluster is resharded under load, and no announce is lost", async () => {
  await using cluster = await startCluster();
  using store = await open(cluster.url, { timeout: 10_000 });
  const [from, to] = await Promise.all(
    cluster.nodes.map((node) => node.ask("cluster", "myid")),
  );
  const peers = new Set();
  let isMoving = true;
  const load = async () => {
    for (let n = 0; isMoving || n < 64; n++) {
      const [torrent, peer] = [n % 256, n % 7 + (n % 3 ? 0 : 100_000)];
      await store.announce(update(torrent, peer, { life: 1e6, numwant: 5 }));
      peers.add(`${torrent} ${peer}`);
    }
  };
  const flags =
    `--cluster-from ${from} --cluster-to ${to} --cluster-slots 1000 --cluster-yes`;
  const moved = run("redis-cli", [
    "--cluster",
    "reshard",
    `127.0.0.1:${cluster.nodes[0].port}`,
    ...flags.split(" "),
  ])
    .finally(() => isMoving = false);
  await Promise.all([moved, load(), load()]);
  assert.deepEqual([(await store.totals()).leechers, store.errors], [
    peers.size,
    [],
  ]);
});

test("a pause of our own is no timeout of Redis", async () => {
  await using redis = await startRedis();
  using store = await open(redis.url, { timeout: 1000 });
  const answers = failures(store);
  await null;
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1500);
  assert.deepEqual([await answers, store.errors], [0, []]);
});

async function startPair() {
  const primary = await startRedis();
  const replica = await startRedis(
    freePort(),
    "--replicaof",
    "127.0.0.1",
    primary.port,
  );
  await until(replica, "info", /master_link_status:up/);
  return {
    primary,
    replica,
    async swap() {
      await replica.ask("replicaof", "no", "one");
      await primary.ask("replicaof", "127.0.0.1", replica.port);
    },
    [Symbol.asyncDispose]: () =>
      Promise.all([primary, replica].map((one) => one[Symbol.asyncDispose]())),
  };
}

test("an address that moves from a demoted primary to the new one is followed", async () => {
  await using pair = await startPair();
  await using address = startForwarder(pair.primary.port);
  using store = await open(address.url);
  await pair.swap();
  assert.equal(await failures(store), 64);
  assert.match(store.errors.join(), /READONLY/);
  address.port = pair.replica.port;
  await servesWithin(5000, store);
});

test("of a primary and its replica, whichever is the primary is used", async () => {
  await using pair = await startPair();
  using store = await open([pair.replica.url, pair.primary.url]);
  assert.equal(await failures(store), 0);
  await pair.swap();
  await servesWithin(5000, store);
  assert.equal(
    await pair.replica.ask("hget", "tracker:{1}:totals", "torrents"),
    "1",
  );
});

test("a connection that Redis closes while it is quiet costs no announce", async () => {
  await using redis = await startRedis(freePort(), "--timeout", 1);
  using store = await open(redis.url);
  await until(redis, "info clients", /connected_clients:1\r/);
  assert.deepEqual([await failures(store), store.errors], [0, []]);
});

test("a full Redis refuses what is new, and keeps serving what it knows", async () => {
  await using redis = await startRedis(freePort(), "--maxmemory", "2mb");
  using store = await open(redis.url);
  const full = {
    message: /^The tracker is full .*maxmemory/,
    retryIn: 300_000,
  };
  await assert.rejects(async () => {
    for (let n = 0; n < 10_000; n++) await store.announce(newTorrent(n));
  }, full);
  assert.ok(
    /used_memory:(\d+)/.exec(await redis.ask("info"))[1] < 2.5 * 2 ** 20,
  );
  assert.match(
    store.errors.join("|"),
    /^Cannot use Redis at [^|]*maxmemory[^|]*$/,
  );

  await redis.ask("config", "set", "maxmemory", "1mb");
  const known = newTorrent(0);
  await assert.rejects(
    store.announce(update(0, 2, { infoHash: known.infoHash })),
    full,
  );
  assert.equal((await store.announce({ ...known, isSeeder: true })).seeders, 1);
  assert.equal(
    (await store.announce({ ...known, event: "stopped" })).seeders,
    0,
  );
  using another = await open(redis.url);
  await another.sweep(known.now + 1e6);
  assert.equal(await redis.ask("dbsize"), "0");
});

test("the totals heal, whichever of a shard's keys are lost", async () => {
  await using redis = await startRedis();
  using store = await open(redis.url);
  const { now } = update(1, 1);
  const keys = [
    "totals",
    "torrents",
    "due",
    `${hashOf(1)}:peers`,
    `${hashOf(1)}:4`,
  ];
  for (let lost = 1; lost < 2 ** keys.length; lost++) {
    for (const torrent of [1, 65]) {
      for (const peer of [1, 2]) {
        await store.announce(update(torrent, peer, { event: "completed" }));
      }
    }
    const gone = keys.filter((_, i) => lost >> i & 1);
    await redis.ask("del", ...gone.map((key) => `tracker:{1}:${key}`));
    await store.sweep(now);
    const expected = lost & 2 ? [0, 0, 0] : [2, lost >= 8 ? 2 : 4, 4];
    const { torrents, leechers, downloads } = await store.totals();
    assert.deepEqual([torrents, leechers, downloads], expected, `${gone}`);
    assert.match(await redis.ask("info", "keyspace"), /keys=(\d+),expires=\1,/);
    const sample = await store.announce(update(1, 3, { numwant: 9 }));
    assert.equal(picked(sample).length, sample.leechers - 1);
    await store.sweep(now + 1e6);
    assert.deepEqual(Object.values(await store.totals()), [0, 0, 0, 0, 0]);
    await redis.ask("flushall");
  }
});

for (const policy of ["allkeys-lru", "allkeys-random", "volatile-ttl"]) {
  test(`nothing stays in the totals of a Redis that evicts by ${policy}`, async () => {
    await using redis = await startRedis(
      freePort(),
      "--maxmemory",
      "2mb",
      "--maxmemory-policy",
      policy,
    );
    using store = await open(redis.url, { timeout: 10_000 });
    for (let n = 0; n < 6000; n += 10) {
      await Promise.all(
        Array.from({ length: 10 }, (_, i) => store.announce(newTorrent(n + i))),
      );
    }
    assert.match(await redis.ask("info"), /evicted_keys:[1-9]/);
    await store.sweep(newTorrent(0).expires);
    assert.deepEqual(Object.values(await store.totals()), [0, 0, 0, 0, 0]);
  });
}

for (
  const [name, start] of [["a server", startRedis], ["a cluster", startCluster]]
) {
  test(`a user without the dangerous commands can use ${name}`, async () => {
    await using redis = await start();
    for (const node of redis.nodes ?? [redis]) {
      await node.ask(
        ..."acl setuser bt on >p@ss ~tracker:* +@all -@dangerous -cluster"
          .split(" "),
      );
      await node.ask("acl", "setuser", "default", "off");
    }
    using store = await open(redis.url.replace("//", "//bt:p%40ss@"));
    assert.equal(await failures(store), 0);
    await store.sweep(update(1, 1).now);
  });
}

test("WebSocket peers are served while Redis is down", async () => {
  await using redis = await startRedis();
  using store = await open(redis.url);
  await using server = trackerServer({ store }, { wsPort: 0 });
  await redis.process.stop("SIGKILL");
  await eventually(async () => (await announce(server))["retry in"]);
  await using peer = await browser(server.wsAddress.port, "a");
  assert.equal((await peer.ask({})).incomplete, 1);
});
