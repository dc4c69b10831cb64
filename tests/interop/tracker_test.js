import assert from "node:assert/strict";
import { once } from "node:events";
import Client from "bittorrent-tracker/client.js";
import { readAllowList } from "../../tracker/mod.ts";
import { eventually, freePort, tempDir } from "../support/fixtures.js";
import { has, Process, run } from "../support/process.js";
import { HASH, hex, id, trackerServer } from "../support/tracker.js";

const PYTHON = "/usr/bin/python3";
const hasMktorrent = has("mktorrent", "-h");
const CONTENT = Array.from({ length: 100_000 }, (_, i) => i * i).join();

/** Makes a torrent of `seed/file`, and has the tracker serve only that. */
async function share(dir, server, scheme) {
  const url = `${scheme}://127.0.0.1:${server.serverAddress.port}/key/announce`;
  await run("mktorrent", [
    "-a",
    url,
    "-o",
    dir.at("a.torrent"),
    dir.write("seed/file", CONTENT),
  ]);
  server.tracker.setAllowed((await readAllowList(dir.path)).hashes);
  server.tracker.verifyAnnounce = ({ path }) => path.startsWith("/key/");
}

const hasSeeder = (server) => async () =>
  (await server.tracker.stats()).seeders > 0;

Deno.test("two aria2 clients find each other, and transfer a file", {
  ignore: !hasMktorrent || !has("aria2c", "--version"),
}, async () => {
  using dir = tempDir();
  await using server = trackerServer();
  await share(dir, server, "http");
  const options =
    "--no-conf --interface=127.0.0.1 --disable-ipv6 --no-proxy=127.0.0.1 " +
    "--enable-dht=false --enable-peer-exchange=false --bt-enable-lpd=false --stop=60";
  const aria2 = (folder, ...more) => [
    ...options.split(" "),
    `--listen-port=${freePort()}`,
    `--dir=${dir.at(folder)}`,
    ...more,
    dir.at("a.torrent"),
  ];
  await using _seed = new Process(
    "aria2c",
    aria2("seed", "-V", "--seed-ratio=0"),
  );
  await eventually(hasSeeder(server));
  await run("aria2c", aria2("leech", "--seed-time=0"));
  assert.ok(dir.read("leech/file") === CONTENT);
});

const LIBTORRENT = `
import sys, time, libtorrent as lt
session = lt.session({
    "listen_interfaces": "127.0.0.1:0", "outgoing_interfaces": "127.0.0.1",
    "enable_dht": False, "enable_lsd": False, "enable_upnp": False, "enable_natpmp": False,
    "allow_multiple_connections_per_ip": True,
    # By default it allows a tracker on loopback no path but /announce.
    "ssrf_mitigation": False,
})
params = lt.add_torrent_params()
params.ti, params.save_path = lt.torrent_info("a.torrent"), sys.argv[1]
params.flags = lt.torrent_flags.disable_pex
torrent = session.add_torrent(params)
for _ in range(600):
    if torrent.status().is_seeding:
        print("seeding", flush=True)
    time.sleep(0.1)
sys.exit("gave up")
`;

const hasLibtorrent = has(PYTHON, "-c", "import libtorrent");

for (const scheme of ["http", "udp"]) {
  Deno.test(
    `two libtorrent clients transfer a file, announcing over ${scheme}`,
    {
      ignore: !hasMktorrent || !hasLibtorrent,
    },
    async () => {
      using dir = tempDir();
      await using server = trackerServer();
      await share(dir, server, scheme);
      const start = (folder) =>
        new Process(PYTHON, ["-c", LIBTORRENT, folder], { cwd: dir.path });
      await using _seed = start("seed");
      await eventually(hasSeeder(server));
      await using leech = start("leech");
      await leech.match(/seeding/);
      await eventually(async () =>
        (await server.tracker.stats()).downloads === 1
      );
      await eventually(() => dir.read("leech/file") === CONTENT);
      assert.equal((await server.tracker.stats()).seeders, 2);
    },
  );

  Deno.test(`bittorrent-tracker's client announces and scrapes over ${scheme}`, async () => {
    await using server = trackerServer();
    const announce = [
      `${scheme}://127.0.0.1:${server.serverAddress.port}/announce`,
    ];
    const [seed, leech] = [1, 2].map((port) =>
      new Client({ infoHash: hex(HASH), peerId: hex(id(port)), port, announce })
    );
    try {
      seed.complete({ left: 0 });
      await once(seed, "update");
      leech.start({ left: 5 });
      assert.deepEqual(await once(leech, "peer"), ["127.0.0.1:1"]);
      leech.scrape();
      const [{ complete, incomplete, downloaded }] = await once(
        leech,
        "scrape",
      );
      assert.deepEqual([complete, incomplete, downloaded], [1, 1, 1]);
    } finally {
      for (const client of [seed, leech]) {
        await new Promise((done) => client.destroy(done));
      }
    }
  });
}
