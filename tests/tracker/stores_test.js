import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { MemoryStore, SQLiteStore } from "../../tracker/mod.ts";
import { needs } from "../support/capabilities.js";
import { eventually, tempDir } from "../support/fixtures.js";
import { batteries, script } from "../support/process.js";
import {
  hashOf,
  picked,
  storeContract,
  update,
} from "../support/store_contract.js";
import { announce } from "../support/tracker.js";

storeContract("memory", () => new MemoryStore());
storeContract("SQLite", () => {
  const dir = tempDir();
  const store = new SQLiteStore(dir.at("db"));
  store[Symbol.dispose] = () => (store.close(), dir[Symbol.dispose]());
  return store;
});

Deno.test("swarms that share pages, or outgrow them, keep their own peers", () => {
  const store = new MemoryStore();
  const sizeOf = (torrent) => torrent === 0 ? 5000 : 300 + torrent;
  const each = (visit) => {
    for (let peer = 0; peer < 5000; peer++) {
      for (let torrent = 0; torrent < 60; torrent++) {
        if (peer < sizeOf(torrent)) visit(torrent, peer + torrent);
      }
    }
  };
  each((torrent, peer) => store.announce(update(torrent, peer)));
  const kept = Array.from({ length: 60 }, () => []);
  each((torrent, peer) => {
    if (peer % (torrent % 7 + 2) === 0) kept[torrent].push(peer);
    else store.announce(update(torrent, peer, { event: "stopped" }));
  });
  kept.forEach((peers, torrent) => {
    const sample = store.announce(update(torrent, 99_999, { numwant: 9999 }));
    assert.deepEqual(picked(sample).sort((a, b) => a - b), peers);
  });
});

Deno.test("SQLite: swarms and downloads survive a restart", async () => {
  using dir = tempDir();
  const done = { event: "completed", isSeeder: true };
  {
    using store = new SQLiteStore(dir.at("db"));
    assert.throws(() => new SQLiteStore(dir.at("db")), /Cannot open .*locked/);
    store.announce(update(1, 1, done));
    store.announce(update(1, 100_000, { event: "paused" }));
    store.announce(update(1, 2, { life: 10 }));
    store.announce(update(2, 1, done));
    store.announce(update(2, 1, { event: "stopped" }));
  }
  using store = new SQLiteStore(dir.at("db"));
  const sample = store.announce(update(1, 1, { ...done, at: 10, numwant: 9 }));
  assert.deepEqual(picked(sample), [100_000]);
  assert.deepEqual(store.totals(), {
    torrents: 2,
    seeders: 1,
    leechers: 1,
    paused: 1,
    downloads: 2,
  });
  await store.sweep(Date.now() + 1e6);
  store.close();
  assert.throws(
    () => store.announce(update(1, 1)),
    /BadResource: The store is closed/,
  );
  using emptied = new SQLiteStore(dir.at("db"));
  assert.equal(emptied.totals().torrents, 0);
});

Deno.test("SQLite: a file of format 1 opens whole", () => {
  using dir = tempDir();
  const { address, peerId, now } = update(1, 7);
  {
    using database = new DatabaseSync(dir.at("db"));
    database.exec(`
      PRAGMA application_id = 1112830571; PRAGMA user_version = 1;
      CREATE TABLE peers (info_hash, address, peer_id, flags, expires,
        PRIMARY KEY (info_hash, address));
      CREATE TABLE torrents (info_hash PRIMARY KEY, downloads, keep_until);
      INSERT INTO peers VALUES
        ('${hashOf(1)}', x'${address.toHex()}', x'${peerId.toHex()}', 5, ${
      now + 9
    });
      INSERT INTO torrents VALUES ('${hashOf(1)}', 12, ${now + 9});`);
  }
  using store = new SQLiteStore(dir.at("db"));
  const sample = store.announce(update(1, 8, { numwant: 9 }));
  assert.deepEqual([picked(sample), sample.seeders, sample.downloads], [
    [7],
    1,
    12,
  ]);
});

Deno.test("SQLite: another version or kind of file is refused, and untouched", () => {
  using dir = tempDir({
    text: "not a database, though long enough for a header",
  });
  new SQLiteStore(dir.at("newer")).close();
  const changes = {
    newer: "PRAGMA user_version = 2",
    foreign: "CREATE TABLE t (x)",
  };
  for (const [name, change] of Object.entries(changes)) {
    using database = new DatabaseSync(dir.at(name));
    database.exec(change);
  }
  const reasons = {
    newer: /version 2/,
    foreign: /not a tracker's/,
    text: /not a database/,
  };
  for (const [name, reason] of Object.entries(reasons)) {
    const before = Deno.readFileSync(dir.at(name));
    assert.throws(() => new SQLiteStore(dir.at(name)), reason);
    assert.deepEqual(Deno.readFileSync(dir.at(name)), before);
  }
  assert.deepEqual(dir.list(), ["foreign", "newer", "text"]);
});

Deno.test("SQLite: a failing file refuses announces, and loses no change", async () => {
  using dir = tempDir();
  const errors = [];
  const { exec } = DatabaseSync.prototype;
  {
    using store = new SQLiteStore(dir.at("db"), {
      onError: (e) => errors.push(e),
    });
    DatabaseSync.prototype.exec = function (sql) {
      if (sql === "COMMIT") throw new Error("disk is full");
      exec.call(this, sql);
    };
    try {
      for (let peer = 0; peer < 1000; peer++) store.announce(update(1, peer));
      assert.throws(() => store.announce(update(2, 1)), { retryIn: 60_000 });
    } finally {
      DatabaseSync.prototype.exec = exec;
    }
    await eventually(() =>
      Promise.try(() => store.announce(update(2, 1))).catch(() => {})
    );
  }
  assert.match(errors.join("|"), /^Error: Cannot save to .*: disk is full$/);
  using store = new SQLiteStore(dir.at("db"));
  assert.equal(store.totals().leechers, 1001);
});

Deno.test("SQLite: an announce is saved by itself, and survives kill -9", async () => {
  using dir = tempDir();
  await using server = batteries([
    "tracker",
    "--port",
    0,
    "--store",
    dir.at("db"),
  ]);
  await announce(await server.address(), {
    peer_id: "-SAVED-BY-THE-TIMER-",
    event: "completed",
  });
  await eventually(() => dir.read("db-wal").includes("-SAVED-BY-THE-TIMER-"));
  await server.stop("SIGKILL");
  using store = new SQLiteStore(dir.at("db"));
  assert.deepEqual([store.totals().leechers, store.totals().downloads], [1, 1]);
});

Deno.test("SQLite: a script that never closes its store still saves", async () => {
  using dir = tempDir();
  await script(
    `
    import { SQLiteStore } from "${
      import.meta.resolve("../../tracker/mod.ts")
    }";
    import { update } from "${
      import.meta.resolve("../support/store_contract.js")
    }";
    new SQLiteStore("db").announce(update(1, 1));`,
    { cwd: dir.path },
  ).done;
  using store = new SQLiteStore(dir.at("db"));
  assert.equal(store.totals().leechers, 1);
});

Deno.test("a sweep of many swarms lets other work run", async () => {
  const store = new MemoryStore();
  const { now, ...rest } = update(1, 1);
  for (let i = 0; i < 200_000; i++) {
    store.announce({ ...rest, now, infoHash: String(i).padStart(40, "0") });
  }
  const sweep = store.sweep(now + 1e6);
  assert.ok(store.totals().torrents > 0);
  await sweep;
  assert.equal(store.totals().torrents, 0);
});

Deno.test("SQLite: another process can back up a running store, but not take it over", async () => {
  using dir = tempDir();
  await using server = batteries([
    "tracker",
    "--port",
    0,
    "--store",
    dir.at("db"),
  ]);
  const address = await server.address();
  await announce(address, { event: "completed" });
  {
    using reader = new DatabaseSync(dir.at("db"), { readOnly: true });
    await eventually(() => reader.prepare("SELECT * FROM torrents").get());
    reader.prepare("VACUUM INTO ?").run(dir.at("copy"));
  }
  assert.throws(
    () => new SQLiteStore(dir.at("db")),
    /locked, since another program/,
  );
  using copy = new SQLiteStore(dir.at("copy"));
  assert.deepEqual([copy.totals().leechers, copy.totals().downloads], [1, 1]);
  assert.equal((await announce(address, { port: 2 })).incomplete, 2);
});

Deno.test("SQLite: a path that can't be a store is explained", () => {
  using dir = tempDir();
  assert.throws(() => new SQLiteStore(dir.path), /: it is a folder$/);
  assert.throws(
    () => new SQLiteStore(dir.at("no", "db")),
    /: its folder does not exist$/,
  );
});

Deno.test(
  "SQLite: a read-only folder or file is named as the cause",
  needs("fileModes"),
  async () => {
    using dir = tempDir({ "shut/.keep": "", "open/.keep": "" });
    for (const name of ["shut/old", "open/old"]) {
      new SQLiteStore(dir.at(name)).close();
    }
    const modes = {
      ".": 0o755,
      "shut/old": 0o666,
      shut: 0o555,
      "open/old": 0o444,
      open: 0o777,
    };
    for (const name in modes) Deno.chmodSync(dir.at(name), modes[name]);
    const { stdout } = await script(
      `
    import { SQLiteStore } from "${new URL(
        "../../tracker/mod.ts",
        import.meta.url,
      )}";
    // Root may write anywhere.
    if (Deno.uid() === 0) process.setuid(65534);
    for (const path of ["shut/new", "shut/old", "open/old"]) {
      try { new SQLiteStore(path); } catch (error) { console.log(error.message); }
    }`,
      { cwd: dir.path },
    ).done;
    Deno.chmodSync(dir.at("shut"), 0o755);
    assert.deepEqual(stdout.match(/\w+(?= is read-only)/g), [
      "folder",
      "folder",
      "file",
    ]);
  },
);

Deno.test("a large swarm that loses a few, many or most of its peers keeps the rest", () => {
  for (const percent of [5, 30, 90]) {
    const store = new MemoryStore();
    const peers = Array.from({ length: 6000 }, (_, peer) => peer);
    const stays = (peer) => peer * 37 % 100 >= percent;
    for (const peer of peers) {
      store.announce(update(1, peer, { life: stays(peer) ? 60_000 : 10 }));
    }
    const kept = peers.filter(stays);
    for (const peer of kept) {
      assert.equal(
        store.announce(update(1, peer, { at: 10 })).leechers,
        kept.length,
      );
    }
    const sample = store.announce(update(1, 99_999, { at: 10, numwant: 9999 }));
    assert.deepEqual(picked(sample).sort((a, b) => a - b), kept);
  }
});

Deno.test("SQLite: no request waits for the rows of an expired swarm to go", async () => {
  using dir = tempDir();
  using store = new SQLiteStore(dir.at("db"));
  using reader = new DatabaseSync(dir.at("db"), { readOnly: true });
  const rows = () => reader.prepare("SELECT count(*) n FROM peers").get().n;
  for (let peer = 0; peer < 5000; peer++) {
    store.announce(update(1, peer, { life: 10 }));
  }
  assert.equal(store.announce(update(1, 7, { at: 10 })).leechers, 1);
  assert.equal(rows(), 5000);
  await store.sweep(update(1, 1).now + 10);
  store.announce(update(1, 4999, { at: 10 }));
  assert.ok(rows() > 4000);
  await eventually(() => rows() === 2);
});
