import assert from "node:assert/strict";
import { RedisStore } from "../../tracker/redis.ts";
import { eventually, freePort } from "../support/fixtures.js";
import { batteries } from "../support/process.js";
import {
  hashOf,
  picked,
  storeContract,
  update,
} from "../support/store_contract.js";
import { announce, id, peersOf, trackerServer } from "../support/tracker.js";
import { hasRedis, startCluster, startForwarder, startRedis } from "./redis.js";

const ignore = !hasRedis;

for (
  const [name, start] of [["Redis", startRedis], [
    "Redis Cluster",
    startCluster,
  ]]
) {
  storeContract(name, async () => {
    const redis = await start();
    const store = await RedisStore.connect(redis.url, { timeout: 10_000 });
    store[Symbol.asyncDispose] =
      () => (store.close(), redis[Symbol.asyncDispose]());
    return store;
  }, ignore);

  Deno.test(
    `${name}: two trackers share their swarms`,
    { ignore },
    async () => {
      await using redis = await start();
      const open = (url) => batteries(["tracker", "--port", 0, "--store", url]);
      await using first = open(redis.url);
      await using second = open(redis.nodes?.[2].url ?? redis.url);
      const addresses = [await first.address(), await second.address()];
      for (const info_hash of [..."abcdefgh"].map(id)) {
        const done = { info_hash, port: 7, left: 0, event: "completed" };
        await Promise.all(addresses.map((address) => announce(address, done)));
        const answer = await announce(addresses[1], { info_hash });
        assert.deepEqual([answer.complete, peersOf(answer.peers)], [1, [
          "127.0.0.1:7",
        ]]);
      }
      const stats =
        await (await fetch(`http://127.0.0.1:${addresses[0].port}/stats.json`))
          .json();
      assert.deepEqual([stats.torrents, stats.peers, stats.downloads], [
        8,
        16,
        8,
      ]);
      for (const node of redis.nodes ?? []) {
        assert.notEqual(await node.ask("dbsize"), "0");
      }
      assert.equal((await first.stop()).code, 0);
    },
  );
}

Deno.test(
  "an announce is one command, and every key expires",
  { ignore },
  async () => {
    await using redis = await startRedis();
    using store = await RedisStore.connect(redis.url, { prefix: "mine:" });
    await redis.ask("config", "resetstat");
    await store.announce(update(1, 1, { event: "completed" }));
    await store.announce(update(1, 100_000, { numwant: 5 }));
    assert.match(
      await redis.ask("info", "commandstats"),
      /cmdstat_evalsha:calls=2,/,
    );
    const keys = (await redis.ask("keys", "*")).split("\n");
    assert.equal(keys.length, 6);
    for (const key of keys) {
      assert.ok(
        key.startsWith("mine:") && await redis.ask("pttl", key) > 0,
      );
    }

    await redis.ask("del", ...keys.filter((key) => key.includes(hashOf(1))));
    await store.scrape(hashOf(1), update(1, 1).now);
    assert.deepEqual(Object.values(await store.totals()), [0, 0, 0, 1, 1]);
  },
);

Deno.test("format 1 opens whole, and another is refused and untouched", {
  ignore,
}, async () => {
  await using redis = await startRedis();
  const later = Date.now() + 60_000;
  const [shard, hash] = ["tracker:{1}:", hashOf(1)];
  await redis.ask(
    "eval",
    `
    local address = string.char(254, 254, 254, 0, 0, 7)
    redis.call("HSET", "${shard}totals", "version", 1, "torrents", 1, "seeders", 1, "downloads", 12)
    redis.call("HSET", "${shard}torrents", "${hash}", "1 0 0 12 ${later} ${later}")
    redis.call("ZADD", "${shard}due", "${later}", "${hash}")
    redis.call("HSET", "${shard}${hash}:peers", address, "5\\255\\0007${
      " ".repeat(17)
    }")
    redis.call("ZADD", "${shard}${hash}:4", "${later}", address)`,
    0,
  );
  using store = await RedisStore.connect(redis.url, { onError() {} });
  const sample = await store.announce(update(1, 8, { numwant: 5 }));
  assert.deepEqual([picked(sample), sample.seeders, sample.downloads], [
    [7],
    1,
    12,
  ]);

  await redis.ask("hset", `${shard}totals`, "version", 2);
  const changes = async () =>
    /changes_since_last_save:\d+/.exec(await redis.ask("info"))[0];
  const before = await changes();
  await assert.rejects(RedisStore.connect(redis.url), /version 2/);
  await assert.rejects(store.announce(update(1, 9)), /unavailable/);
  assert.equal(await changes(), before);
});

Deno.test("a Redis that is stuck or down gives a retry, and then recovers", {
  ignore,
}, async () => {
  await using redis = await startRedis();
  const errors = [];
  using store = await RedisStore.connect(redis.url, {
    timeout: 300,
    onError: (e) => errors.push(e),
  });
  await using server = trackerServer({ store });
  const recovery = () =>
    eventually(async () => "peers" in await announce(server));
  await recovery();
  redis.process.child.kill("SIGSTOP");
  assert.equal((await announce(server))["retry in"], 1);
  const atOnce = new Promise((resolve) => setImmediate(resolve, "waited"));
  await assert.rejects(
    Promise.race([store.announce(update(1, 1)), atOnce]),
    /retry/,
  );
  redis.process.child.kill("SIGCONT");
  await recovery();
  await redis.process.stop("SIGKILL");
  assert.equal((await announce(server))["retry in"], 1);
  await redis.restart();
  await recovery();
  assert.deepEqual([errors.length, server.errors.all], [1, []]);
});

Deno.test(
  "a cluster's lost node gives a retry, and then recovers",
  { ignore },
  async () => {
    await using cluster = await startCluster();
    using store = await RedisStore.connect(cluster.url, { onError() {} });
    const outcomes = () =>
      Promise.allSettled(
        Array.from({ length: 64 }, (_, i) => store.announce(update(i, 1))),
      );
    const failures = async () =>
      (await outcomes()).filter(({ reason }) => reason?.retryIn).length;
    assert.equal(await failures(), 0);
    const node = cluster.nodes[1];
    await node.process.stop("SIGKILL");
    const failed = await failures();
    assert.ok(failed > 0 && failed < 64, `${failed}`);
    await node.restart();
    await eventually(async () => await failures() === 0);
  },
);

Deno.test("a failure to connect names the server, and not the password", {
  ignore,
}, async () => {
  await using redis = await startRedis(freePort(), "--requirepass", "p@ss");
  for (const port of [redis.port, freePort()]) {
    await assert.rejects(
      RedisStore.connect(`redis://:hunter2@127.0.0.1:${port}`),
      new RegExp(
        `^Error: Cannot use Redis at 127.0.0.1:${port}: (?!.*hunter2).`,
      ),
    );
  }
  using store = await RedisStore.connect(
    `redis://:p%40ss@127.0.0.1:${redis.port}/2`,
  );
  assert.equal((await store.totals()).torrents, 0);
});

Deno.test(
  "a quiet family's peers stay in step with the swarm's",
  { ignore },
  async () => {
    await using redis = await startRedis();
    using store = await RedisStore.connect(redis.url);
    await store.announce(update(1, 100_000, { life: 1 }));
    await store.announce(update(1, 1, { life: 600_000 }));
    assert.ok(await redis.ask("pttl", `tracker:{1}:${hashOf(1)}:6`) > 600_000);
  },
);

Deno.test(
  "a connection that has died in silence is replaced",
  { ignore },
  async () => {
    await using redis = await startRedis();
    await using forwarder = startForwarder(redis.port);
    using store = await RedisStore.connect(forwarder.url, {
      timeout: 300,
      onError() {},
    });
    forwarder.cut();
    await assert.rejects(store.announce(update(1, 1)), /retry/);
    await eventually(() => store.announce(update(1, 1)).catch(() => false));
  },
);

Deno.test(
  "a download that is reported to two trackers counts once",
  { ignore },
  async () => {
    await using redis = await startRedis();
    using store = await RedisStore.connect(redis.url);
    await using first = trackerServer({ store }),
      second = trackerServer({ store });
    const done = { peer_id: id("one"), key: "k", event: "completed" };
    await announce(first, done);
    assert.equal((await announce(second, { ...done, port: 2 })).downloaded, 1);
    const stranger = { ...done, port: 3, key: "x" };
    assert.equal((await announce(second, stranger)).downloaded, 2);
  },
);

Deno.test(
  "many requests for the totals share one reading",
  { ignore },
  async () => {
    await using redis = await startRedis();
    using store = await RedisStore.connect(redis.url);
    await redis.ask("config", "resetstat");
    await Promise.all(Array.from({ length: 20 }, () => store.totals()));
    assert.match(await redis.ask("info", "commandstats"), /evalsha:calls=64,/);
  },
);
