import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { SQLiteStore } from "../../tracker/mod.ts";
import { needs } from "../support/capabilities.js";
import { makeCertificate } from "../support/certificate.js";
import { Client } from "../support/client.js";
import { eventually, freePort, ROOT, tempDir } from "../support/fixtures.js";
import { batteries, denoRun, Process } from "../support/process.js";
import {
  announce,
  browser,
  get,
  HASH,
  hex,
  id,
  UdpPeer,
} from "../support/tracker.js";

const tracker = (args, options) =>
  batteries(["tracker", "--port", 0, ...args], options);
const wsPortOf = async (server) =>
  +(await server.match(/wss?:\/\/[^:]*:(\d+)\//))[1];

Deno.test(
  "each --bind has a socket that answers from its own address",
  needs("udpPortPerAddress"),
  async () => {
    await using server = tracker([
      "-b",
      "127.0.0.1",
      "-b",
      "127.0.0.2",
      "--ws-port",
      0,
    ]);
    const { port } = await server.address();
    await server.match(
      new RegExp(
        `udp://127.0.0.2:${port}/.* ws://127.0.0.2:${await wsPortOf(server)}/`,
      ),
    );
    for (const [i, hostname] of ["127.0.0.1", "127.0.0.2"].entries()) {
      using peer = await UdpPeer.to({ hostname, port }, "127.0.0.1");
      await peer.send(peer.announcement({ port: i + 1 }));
      const [reply, sender] = await peer.socket.receive();
      assert.deepEqual([sender.hostname, Buffer.from(reply).readUInt32BE(12)], [
        hostname,
        i + 1,
      ]);
    }
  },
);

Deno.test("trackers with one --secret-file take each other's ids, however it was saved", async () => {
  using dir = tempDir({
    unix: "s3cret\n",
    windows: Buffer.from("\ufeffs3cret\r\n", "utf16le"),
    other: "another",
  });
  const start = (name) => tracker(["--secret-file", dir.at(name)]);
  await using first = start("unix"),
    twin = start("windows"),
    other = start("other");
  using peer = await UdpPeer.to(await first.address());
  for (const [server, error] of [[twin], [other, "Invalid connection id"]]) {
    peer.to.port = (await server.address()).port;
    assert.equal((await peer.announce()).error, error);
  }
});

Deno.test("a server's name is no store, and no file is made for it", async () => {
  using dir = tempDir();
  const mistakes = [
    ["--store 127.0.0.1:6379", /did you mean "redis:\/\/127.0.0.1:6379"/],
    ["--store redis:6379/0", /did you mean "redis:\/\/redis:6379\/0"/],
    ["--store me:hunter2@[::1]:6379", /^(?!.*hunter2).*did you mean/],
    ["--store localhost", /did you mean/],
    ["--store redis://", /expected one file/],
    ["--store a.db --store b.db", /expected one file/],
    ["--interval 10 --jitter 6", /--jitter "6".* 0 to 5/],
  ];
  for (const [args, hint] of mistakes) {
    const { code, stderr } = await tracker(args.split(" "), { cwd: dir.path })
      .done;
    assert.equal(code, 2, args);
    assert.match(stderr, hint);
  }
  assert.deepEqual(dir.list(), []);
});

Deno.test(
  "SIGHUP with nothing to reload loses no change",
  needs("signals"),
  async () => {
    using dir = tempDir();
    await using server = tracker(["--store", dir.at("db")]);
    await announce(await server.address());
    server.child.kill("SIGHUP");
    await announce(await server.address(), { port: 2 });
    assert.equal((await server.stop()).code, 0);
    using store = new SQLiteStore(dir.at("db"));
    assert.equal(store.totals().leechers, 2);
  },
);

Deno.test(
  "SIGHUP reloads the certificate, and a bad one changes nothing",
  needs("signals"),
  async () => {
    const [first, second] = [await makeCertificate(), await makeCertificate()];
    using dir = tempDir({ pem: first.cert + "\n" + first.key });
    await using server = tracker(["--tls-cert", dir.at("pem"), "--ws-port", 0]);
    using client = Deno.createHttpClient({ caCerts: [first.cert] });
    await using peer = await browser(await wsPortOf(server), "a", "/", {
      client,
    });
    for (
      const [pem, said] of [[second.cert + "\n" + second.key, /Reloaded/], [
        "oops",
        /Keeping/,
      ]]
    ) {
      dir.write("pem", pem);
      server.child.kill("SIGHUP");
      await server.match(said);
      for (
        const port of [(await server.address()).port, await wsPortOf(server)]
      ) {
        using _ = await (await Client.to({ hostname: "127.0.0.1", port }))
          .startTls(second);
      }
      assert.equal((await peer.ask({})).incomplete, 1);
    }
  },
);

Deno.test(
  "WSS works with permission for its two ports only, and so does a reload",
  needs("signals"),
  async () => {
    const tls = await makeCertificate();
    using dir = tempDir(tls);
    const ports = [freePort(), freePort()];
    const flags = `tracker --port ${ports[0]} --ws-port ${
      ports[1]
    } --tls-cert cert --tls-key key`;
    const net = `--allow-net=${ports.map((port) => `127.0.0.1:${port}`)}`;
    const args = denoRun(
      net,
      "--allow-read",
      `${ROOT}cli.ts`,
      ...flags.split(" "),
    );
    await using server = new Process(Deno.execPath(), args, { cwd: dir.path });
    using client = Deno.createHttpClient({ caCerts: [tls.cert] });
    await using _ = await browser(await wsPortOf(server), "a", "/", { client });
    server.child.kill("SIGHUP");
    await server.match(/Reloaded the certificate/);
  },
);

Deno.test("--log-format json gives a line for each request, without the passkey", async () => {
  using dir = tempDir({ list: `${hex(HASH)}\noops` });
  await using server = tracker([
    "--log-format",
    "json",
    "--allow",
    dir.at("list"),
    "--trust-proxy",
    "127.0.0.1",
  ]);
  const address = await server.address();
  const via = {
    path: "/s3cret/announce",
    fields: "X-Forwarded-For: 192.0.2.1\r\n",
  };
  await announce(address, { event: "started" }, via);
  await get(address, `/scrape?info_hash=${HASH}`);
  await announce(address, { info_hash: id("x") }, via);
  await server.match(/failure.*\n/);
  const lines = (server.stdout + server.stderr).trim().split("\n").map(
    (line) => {
      const { time, ...fields } = JSON.parse(line);
      assert.ok(Date.parse(time));
      return fields;
    },
  );
  assert.deepEqual(lines.slice(3), [
    {
      peer: "192.0.2.1",
      protocol: "http",
      action: "announce",
      infoHash: hex(HASH),
      event: "started",
      port: 1,
      left: 1,
      peers: 0,
    },
    {
      peer: "127.0.0.1",
      protocol: "http",
      action: "scrape",
      infoHashes: [hex(HASH)],
    },
    {
      peer: "192.0.2.1",
      failure: "This tracker does not serve that info_hash",
    },
  ]);
});

Deno.test(
  "--batch serves UDP, and names the permission that it needs",
  needs("batchedDatagrams"),
  async () => {
    await using server = tracker(["--batch"]);
    using peer = await UdpPeer.to(await server.address());
    assert.equal((await peer.announce()).leechers, 1);
    const args = denoRun(
      "--allow-net",
      `${ROOT}cli.ts`,
      "tracker",
      "--port",
      0,
      "--batch",
    );
    const { code, stderr } = await new Process(Deno.execPath(), args).done;
    assert.equal(code, 1);
    assert.match(stderr, /^batteries: .*--allow-ffi.*\n$/);
  },
);

Deno.test(
  "UDP is batched where that is allowed already, and the first line says so",
  needs("batchedDatagrams"),
  async () => {
    const cases = [["-A", [], "is"], ["-A", ["--no-batch"], "is not"], [
      "--allow-net",
      [],
      "is not",
    ]];
    for (const [permission, flags, said] of cases) {
      const args = denoRun(
        permission,
        `${ROOT}cli.ts`,
        "tracker",
        "--port",
        0,
        ...flags,
      );
      await using server = new Process(Deno.execPath(), args);
      await server.match(RegExp(`^Tracking.*\\(UDP ${said} batched\\)`));
      using peer = await UdpPeer.to(await server.address());
      assert.deepEqual([(await peer.announce()).leechers, server.stderr], [
        1,
        "",
      ]);
    }
  },
);

Deno.test("a peer timeout that would drop live peers gets a warning", async () => {
  const cases = {
    "--interval 120": /expire after 240 s.*--peer-timeout 600 /,
    "--peer-timeout 900": /--peer-timeout 1860 /,
    "--interval 120 --peer-timeout 600": /^$/,
  };
  for (const [flags, warning] of Object.entries(cases)) {
    await using server = tracker(flags.split(" "));
    await announce(await server.address());
    assert.match((await server.stop()).stderr, warning);
  }
});

Deno.test("the limits have flags, and one that is reached is logged", async () => {
  await using server = tracker(
    "--max-peers-per-address 1 --max-connections-per-address 9 --max-connections 5 --torrent-timeout 1 -q"
      .split(" "),
  );
  const address = await server.address();
  await announce(address, { event: "completed" });
  assert.match(
    (await announce(address, { port: 2 }))["failure reason"],
    /maxPeersPerAddress is 1/,
  );
  await server.match(/limit maxPeersPerAddress was reached by 127.0.0.1/);
  await announce(address, { event: "stopped" });
  await eventually(async () =>
    (await get(address, `/scrape?info_hash=${HASH}`)).files[HASH].downloaded ===
      0
  );
  using all = new DisposableStack();
  for (let i = 0; i < 5; i++) all.use(await Client.to(address));
  await server.match(/limit maxConnections was reached/);
});

Deno.test(
  "SIGHUP reloads --deny, and a list that can't be read stays as it was",
  needs("signals"),
  async () => {
    using dir = tempDir({ one: hex(id("other")), two: "" });
    await using server = tracker([
      "--deny",
      dir.at("one"),
      "--deny",
      dir.at("two"),
      "--full-scrape",
    ]);
    const address = await server.address();
    await announce(address);
    assert.deepEqual(Object.keys((await get(address, "/scrape")).files), [
      HASH,
    ]);
    dir.write("two", `magnet:?xt=urn:btih:${hex(HASH)}\r\n`);
    server.child.kill("SIGHUP");
    await server.match(/Torrents denied: 2/);
    Deno.removeSync(dir.at("two"));
    server.child.kill("SIGHUP");
    await server.match(/Cannot read/);
    assert.match((await announce(address))["failure reason"], /does not serve/);
    assert.deepEqual((await get(address, "/scrape")).files, {});
  },
);
