// What every PeerStore must do. `open` gives an empty store, for `await using`.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { SEEDED } from "./fixtures.js";

const START = Date.now();
export const hashOf = (n) => n.toString(16).padStart(2, "0").repeat(20);

/** Peers from 100,000 on are IPv6. */
export function update(torrent, peer, { at = 0, life = 60_000, ...rest } = {}) {
  const address = Buffer.alloc(peer >= 100_000 ? 18 : 6, 0xfe);
  address.writeUIntBE(peer, address.length - 3, 3);
  return {
    infoHash: hashOf(torrent),
    address,
    peerId: Buffer.from(`\xff\0${peer}`.padEnd(20), "latin1"),
    isSeeder: false,
    event: undefined,
    numwant: 0,
    sameFamily: false,
    withIds: true,
    now: START + at,
    expires: START + at + life,
    keepUntil: START + at + 200_000,
    maxTorrents: Infinity,
    maxPeers: Infinity,
    ...rest,
  };
}

export const countsOf = ({ seeders, leechers, paused, downloads }) => ({
  seeders,
  leechers,
  paused,
  downloads,
});

/** The numbers of the peers in a sample, checked against their ids. */
export function picked({ peers, peers6, peerIds }) {
  const numbers = [[peers, 6], [peers6, 18]].flatMap(([list, size]) =>
    Array.from(
      { length: list.length / size },
      (_, i) => Buffer.from(list).readUIntBE((i + 1) * size - 3, 3),
    )
  );
  const ids = numbers.map((peer) => update(0, peer).peerId);
  assert.deepEqual(Buffer.from(peerIds), Buffer.concat(ids));
  return numbers;
}

class Model {
  swarms = new Map();

  expire(now) {
    for (const [hash, swarm] of this.swarms) {
      for (const [key, peer] of swarm.peers) {
        if (peer.expires <= now) swarm.peers.delete(key);
      }
      const isKept = swarm.downloads > 0 && now < swarm.keepUntil;
      if (swarm.peers.size === 0 && !isKept) this.swarms.delete(hash);
    }
  }

  announce(key, { infoHash, now, event, isSeeder, expires, keepUntil }) {
    this.expire(now);
    const swarm = this.swarms.get(infoHash) ??
      { peers: new Map(), downloads: 0 };
    this.swarms.set(infoHash, swarm);
    if (event === "stopped") {
      swarm.peers.delete(key);
      return this.expire(now);
    }
    const wasDone = swarm.peers.get(key)?.isDone;
    if (event === "completed" && !wasDone) swarm.downloads++;
    const isDone = wasDone || event === "completed";
    swarm.peers.set(key, { isSeeder, isDone, expires, event });
    swarm.keepUntil = keepUntil;
  }

  counts(...hashes) {
    const swarms = hashes.map((hash) => this.swarms.get(hash)).filter(Boolean);
    const peers = swarms.flatMap((swarm) => [...swarm.peers.values()]);
    const leechers = peers.filter((peer) => !peer.isSeeder);
    return {
      seeders: peers.length - leechers.length,
      leechers: leechers.length,
      paused: leechers.filter((peer) => peer.event === "paused").length,
      downloads: swarms.reduce((sum, swarm) => sum + swarm.downloads, 0),
    };
  }
}

async function followModel(store, steps) {
  const model = new Model();
  let at = 0;
  for (const { torrent, peer, wait, ...rest } of steps) {
    const next = update(torrent, peer, { ...rest, at: at += wait });
    const sample = await store.announce(next);
    model.announce(peer, next);
    assert.deepEqual(countsOf(sample), model.counts(next.infoHash));
    const others = [...model.swarms.get(next.infoHash)?.peers.keys() ?? []]
      .filter((one) => one !== peer)
      .filter((one) => !rest.sameFamily || one >= 100_000 === peer >= 100_000);
    const picks = picked(sample);
    assert.equal(new Set(picks).size, Math.min(rest.numwant, others.length));
    assert.equal(picks.length, new Set(picks).size);
    assert.ok(picks.every((pick) => others.includes(pick)));
  }
  for (const now of [START + at, START + at + 30_000, START + at + 1e6]) {
    await store.sweep(now);
    model.expire(now);
    assert.deepEqual(await store.totals(), {
      ...model.counts(...model.swarms.keys()),
      torrents: model.swarms.size,
    });
    assert.deepEqual(
      await store.scrape(hashOf(0), now),
      model.counts(hashOf(0)),
    );
  }
}

const step = (torrents, peers, longestWait) =>
  fc.record({
    torrent: fc.noBias(fc.nat(torrents - 1)),
    peer: fc.tuple(fc.noBias(fc.nat(peers)), fc.constantFrom(0, 0, 0, 100_000))
      .map(([peer, family]) => peer + family),
    wait: fc.oneof(fc.constant(0), fc.nat(longestWait)),
    event: fc.constantFrom(
      undefined,
      "started",
      "completed",
      "stopped",
      "paused",
    ),
    isSeeder: fc.boolean(),
    numwant: fc.nat(12),
    sameFamily: fc.boolean(),
  });

export function storeContract(name, open, ignore = false) {
  const test = (what, run) =>
    Deno.test(`${name}: ${what}`, { ignore }, async () => {
      await using store = await open();
      await run(store);
    });

  test("random announces give what a simple model gives", (store) =>
    fc.assert(
      fc.asyncProperty(
        fc.array(step(3, 5, 50_000), { maxLength: 60, size: "max" }),
        (steps) => followModel(store, steps),
      ),
      { ...SEEDED, numRuns: 25, endOnFailure: true },
    ));

  test("swarms of hundreds grow and shrink as the model's do", async (store) =>
    followModel(
      store,
      await fc.sample(step(2, 400, 100), { ...SEEDED, numRuns: 5000 }),
    ));

  test("every peer is picked about as often", async (store) => {
    const peers = [0, 1, 2, 3, 4, 5, 6, 7, 100_000, 100_001];
    for (const peer of peers) await store.announce(update(1, peer));
    const times = new Map();
    for (let i = 0; i < 900; i++) {
      for (
        const peer of picked(await store.announce(update(1, 3, { numwant: 3 })))
      ) {
        times.set(peer, (times.get(peer) ?? 0) + 1);
      }
    }
    assert.equal(times.size, 9);
    // 300 are expected, and this is seven standard deviations.
    for (const count of times.values()) {
      assert.ok(Math.abs(count - 300) < 100, `${count}`);
    }
  });

  test("a client is not given its own address in the other family", async (store) => {
    const { peerId } = update(1, 1);
    for (const peer of [1, 2]) await store.announce(update(1, peer));
    const sample = await store.announce(
      update(1, 100_000, { peerId, numwant: 9 }),
    );
    assert.deepEqual(picked(sample), [2]);
  });

  test("a client's other addresses don't take the place of peers", async (store) => {
    const { peerId } = update(1, 1);
    for (const peer of [1, 2, 3]) {
      await store.announce(update(1, peer, { peerId }));
    }
    await store.announce(update(1, 4));
    for (let i = 0; i < 20; i++) {
      const sample = await store.announce(update(1, 1, { peerId, numwant: 1 }));
      assert.deepEqual(picked(sample), [4]);
    }
  });

  test("a peer may stay for years", async (store) => {
    const life = 1e12;
    await store.announce(update(1, 1, { life }));
    await store.announce(update(1, 2));
    for (const [at, count] of [[2 ** 32, 1], [life - 1, 1], [life, 0]]) {
      assert.equal((await store.scrape(hashOf(1), START + at)).leechers, count);
    }
  });

  test("the caps refuse only what is new, until there is room", async (store) => {
    const outcome = async (torrent, peer, more) => {
      const caps = { maxTorrents: 2, maxPeers: 3, ...more };
      const result = await store.announce(update(torrent, peer, caps));
      return typeof result === "string" ? result : "ok";
    };
    const outcomes = [];
    for (const pair of [[1, 1], [2, 1], [3, 1], [2, 2], [1, 2], [1, 1]]) {
      outcomes.push(await outcome(...pair));
    }
    assert.deepEqual(outcomes, [
      "ok",
      "ok",
      "maxTorrents",
      "ok",
      "maxPeers",
      "ok",
    ]);
    assert.equal(await outcome(1, 1, { event: "stopped" }), "ok");
    assert.equal(await outcome(3, 1), "ok");
  });

  test("a peer is gone after a silence of any length", async (store) => {
    for (const at of [60_000, 2 ** 31 + 60_000, 2 ** 32]) {
      await store.announce(update(1, 1));
      assert.equal((await store.scrape(hashOf(1), START + 59_999)).leechers, 1);
      assert.equal((await store.scrape(hashOf(1), START + at)).leechers, 0);
    }
  });
}
