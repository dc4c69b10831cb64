import assert from "node:assert/strict";
import { once } from "node:events";
import Client from "bittorrent-tracker/client.js";
import { readAllowList } from "../../tracker/mod.ts";
import { can } from "../support/capabilities.js";
import { eventually, freePort, tempDir } from "../support/fixtures.js";
import { has, Process, run } from "../support/process.js";
import {
  announce,
  browser,
  HASH,
  hex,
  id,
  trackerServer,
} from "../support/tracker.js";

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
ips = sys.argv[2:] or ["127.0.0.1"]
session = lt.session({
    "listen_interfaces": ",".join(ip + ":0" for ip in ips), "outgoing_interfaces": ips[0],
    "enable_dht": False, "enable_lsd": False, "enable_upnp": False, "enable_natpmp": False,
    "allow_multiple_connections_per_ip": True, "enable_outgoing_utp": False,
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

// Over UDP it may send one address's connection id from both, and have one announce refused.
Deno.test(
  "a libtorrent client with two addresses has one download",
  {
    ignore: !hasMktorrent || !hasLibtorrent || !can("wideLoopback"),
  },
  async () => {
    using dir = tempDir();
    await using server = trackerServer();
    await share(dir, server, "http");
    const reporters = new Set();
    server.tracker.verifyAnnounce = ({ event, ip }) =>
      void (event === "completed" && reporters.add(ip));
    const start = (...args) =>
      new Process(PYTHON, ["-c", LIBTORRENT, ...args], { cwd: dir.path });
    await using _seed = start("seed");
    await eventually(hasSeeder(server));
    await using _leech = start("leech", "127.0.0.1", "127.0.0.2");
    await eventually(() => reporters.size === 2);
    assert.equal((await server.tracker.stats()).downloads, 1);
  },
);

/** Transmission with nothing but its trackers to talk to, and a way to call it. */
async function startTransmission(dir) {
  const port = freePort();
  const settings = {
    "bind-address-ipv4": "127.0.0.1",
    "bind-address-ipv6": "::1",
    "rpc-bind-address": "127.0.0.1",
    "rpc-port": port,
    "peer-port": freePort(),
    "download-dir": dir.at("seed"),
  };
  for (const name of ["dht", "lpd", "pex", "utp", "port-forwarding"]) {
    settings[`${name}-enabled`] = false;
  }
  dir.write("config/settings.json", JSON.stringify(settings));
  const daemon = new Process("transmission-daemon", [
    "-f",
    "-g",
    dir.at("config"),
  ], {
    env: { no_proxy: "*" },
  });
  const headers = new Headers();
  daemon.call = async (method, args) => {
    const body = JSON.stringify({ method, arguments: args });
    const response = await fetch(`http://127.0.0.1:${port}/transmission/rpc`, {
      method: "POST",
      headers,
      body,
    });
    const text = await response.text();
    if (response.status !== 409) return JSON.parse(text).arguments;
    const token = "X-Transmission-Session-Id";
    headers.set(token, response.headers.get(token));
    return daemon.call(method, args);
  };
  await eventually(() => daemon.call("session-stats").catch(() => false));
  return daemon;
}

const hasTransmission = has("transmission-daemon", "--version");

for (const scheme of ["http", "udp"]) {
  // It refuses peers on loopback, so there is no transfer to see.
  Deno.test(
    `Transmission joins a swarm over ${scheme}, reads the reply, and leaves`,
    {
      ignore: !hasMktorrent || !hasTransmission,
    },
    async () => {
      using dir = tempDir();
      await using server = trackerServer();
      await share(dir, server, scheme);
      const events = [];
      server.tracker.verifyAnnounce = ({ protocol, event }) =>
        void events.push(`${protocol} ${event}`);
      const [hash] = (await readAllowList(dir.path)).hashes;
      await announce(server, {
        info_hash: hash.replace(/../g, "%$&"),
        port: server.serverAddress.port,
      });
      await using daemon = await startTransmission(dir);
      await daemon.call("torrent-add", { filename: dir.at("a.torrent") });
      let seen;
      await eventually(async () => {
        const { torrents } = await daemon.call("torrent-get", {
          fields: ["trackerStats"],
        });
        [seen] = torrents[0].trackerStats;
        return seen.hasAnnounced;
      });
      assert.deepEqual(
        [
          seen.lastAnnounceResult,
          seen.lastAnnouncePeerCount,
          seen.seederCount,
          seen.leecherCount,
        ],
        ["Success", 1, 1, 1],
      );
      await daemon.call("torrent-stop");
      await eventually(async () => (await server.tracker.stats()).peers === 1);
      assert.deepEqual(events.slice(1), [
        `${scheme} started`,
        `${scheme} stopped`,
      ]);
    },
  );
}

Deno.test(
  "a WebSocket peer outlives nginx's idle timeout, where one without pings is dropped",
  {
    ignore: !has("nginx", "-v"),
  },
  async () => {
    await using pinging = trackerServer({}, { wsPort: 0, pingInterval: 1000 });
    await using silent = trackerServer({}, { wsPort: 0, pingInterval: 60_000 });
    const port = freePort();
    const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
      .map((name) => `${name}_temp_path .;`).join(" ");
    using dir = tempDir({
      conf: `daemon off; master_process off; pid pid; events {}
    http { access_log off; ${temporary}
      server {
        listen 127.0.0.1:${port};
        proxy_read_timeout 3s;
        proxy_http_version 1.1;
        proxy_set_header Upgrade $http_upgrade;
        proxy_set_header Connection upgrade;
        location /pinging { proxy_pass http://127.0.0.1:${pinging.wsAddress.port}; }
        location /silent { proxy_pass http://127.0.0.1:${silent.wsAddress.port}; }
      } }`,
    });
    await using _nginx = new Process("nginx", [
      "-e",
      "stderr",
      "-p",
      dir.path,
      "-c",
      "conf",
    ]);
    let peer;
    await eventually(async () =>
      peer = await browser(port, "a", "/pinging").catch(() => {})
    );
    await peer.ask({});
    for (const _ of [1, 2]) await (await browser(port, "b", "/silent")).closed;
    assert.equal(peer.socket.readyState, WebSocket.OPEN);
    assert.equal((await peer.ask({})).incomplete, 1);
    await peer.close();
  },
);
