import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { sipHash48 } from "../../tracker/_siphash.ts";
import { UdpProtocol } from "../../tracker/_udp.ts";
import { Tracker } from "../../tracker/mod.ts";
import { can, needs } from "../support/capabilities.js";
import { errorsOf, eventually, SEEDED } from "../support/fixtures.js";
import {
  announce,
  HASH,
  id,
  peersOf,
  trackerServer,
  UdpPeer,
} from "../support/tracker.js";

/** Runs a test with and without batching, on each of some loopback addresses. */
function udpTest(name, test, hostnames = ["127.0.0.1", "::1"]) {
  for (const batch of [false, true]) {
    for (const hostname of hostnames) {
      const all = [];
      if (batch) all.push("batchedDatagrams");
      if (hostname === "::1") all.push("ipv6");
      const start = (rules, options, address) =>
        trackerServer(rules, { batch, ...options }, {
          hostname,
          port: 0,
          ...address,
        });
      const title = `${name} (${hostname}${batch ? ", batched" : ""})`;
      Deno.test(title, needs(...all), () => test(start, hostname === "::1"));
    }
  }
}

udpTest("UDP shares its port and its swarms with HTTP", async (start, isV6) => {
  const [size, ip] = isV6 ? [18, `${"0".repeat(31)}1`] : [6, "127.0.0.1"];
  await using server = start({ interval: 60_000 });
  await announce(server, { port: 5, left: 0, event: "completed" });
  using peer = await UdpPeer.to(server);
  const { peers, ...counts } = await peer.announce({
    left: -1,
    event: 2,
    ip: 0xc0000201,
  });
  assert.deepEqual(counts, { interval: 60, leechers: 1, seeders: 1 });
  assert.deepEqual(peersOf(peers, size), [`${ip}:5`]);
  const overHttp = await announce(server, { port: 6 });
  assert.deepEqual(peersOf(overHttp.peers6 ?? overHttp.peers, size), [
    `${ip}:1`,
    `${ip}:5`,
  ]);
  await peer.announce({ event: 3 });
  await peer.announce({ port: 2 });
  const scrape = peer.packet(2, 56);
  scrape.write(id("unknown") + HASH, 16);
  const reply = await peer.ask(scrape);
  assert.deepEqual(
    Array.from(
      { length: reply.length / 4 },
      (_, i) => reply.readUInt32BE(i * 4),
    ),
    [2, 7, 0, 0, 0, 1, 1, 2],
  );
  assert.match((await peer.announce({ event: 9 })).error, /Invalid event/);
});

udpTest(
  "an id is good for one address, for two hours, on any server with the secret",
  async (start, isV6) => {
    let now = 2 ** 16 * 1000 * 27_000 - 5000;
    const open = (secret) => start({ now: () => now }, { secret });
    await using server = open("shared");
    await using twin = open("shared");
    await using stranger = open();
    using peer = await UdpPeer.to(server);
    const errorAt = async (server, from) => {
      using sender = new UdpPeer(server.serverAddress, from);
      sender.id = peer.id;
      return (await sender.announce()).error;
    };
    now -= 3000;
    assert.equal(await errorAt(twin), undefined);
    now += 7_203_000;
    assert.equal(await errorAt(twin), undefined);
    assert.equal(await errorAt(stranger), "Invalid connection id");
    if (!isV6 && can("udpPortPerAddress")) {
      assert.match(await errorAt(server, "127.0.0.2"), /Invalid/);
    }
    for (const wait of [1000, 2 ** 16 * 1000 - 7_201_000]) {
      now += wait;
      assert.equal(await errorAt(server), "Invalid connection id");
    }
  },
);

udpTest("the hook sees the path of BEP 41", async (start) => {
  await using server = start();
  server.tracker.verifyAnnounce = ({ path, protocol }) => `${protocol} ${path}`;
  using peer = await UdpPeer.to(server);
  const cases = {
    "": "",
    "\x02\x04/key\x01\x09\x01x\x02\x04?a=1\0\x02\x01z": "/key?a=1",
    "\x02\x01/\x02\x09cut": "/",
  };
  for (const [options, path] of Object.entries(cases)) {
    assert.equal((await peer.announce({ options })).error, `udp ${path}`);
  }
});

udpTest(
  "a reply fits one packet, with peers of the asker's family",
  async (start) => {
    const tracker = new Tracker({ maxNumwant: 1000 });
    await using v6 = start(tracker);
    // An IPv6 socket that IPv4 clients reach, as a dual-stack one is.
    const hostname = can("dualStack") ? "::ffff:127.0.0.1" : "127.0.0.1";
    await using dual = start(tracker, {}, { hostname });
    using six = await UdpPeer.to(v6);
    using four = await UdpPeer.to(dual);
    for (let port = 2; port < 300; port++) {
      for (const peer of [six, four]) await peer.announce({ port, numwant: 0 });
    }
    const all = { numwant: 1000 };
    const sixes = peersOf((await six.announce(all)).peers, 18);
    const fours = peersOf((await four.announce(all)).peers);
    assert.deepEqual([sixes.length, fours.length], [67, 242]);
    assert.ok(sixes.every((peer) => /^0{31}1:/.test(peer)));
    assert.ok(fours.every((peer) => peer.startsWith("127.0.0.1:")));
  },
  ["::1"],
);

udpTest(
  "announces that come together, and wait for a hook, keep their own bytes",
  async (start) => {
    await using server = start();
    const ports = Array.from({ length: 40 }, (_, i) => i + 1);
    const allCame = Promise.withResolvers();
    let count = 0;
    server.tracker.verifyAnnounce = () => {
      if (++count >= ports.length) allCame.resolve();
      return allCame.promise;
    };
    using peer = await UdpPeer.to(server);
    await Promise.all(ports.map((port) => {
      const packet = peer.announcement({ port });
      packet.writeUInt32BE(port, 12);
      return peer.send(packet);
    }));
    const answered = new Set();
    for (const _ of ports) answered.add((await peer.receive()).readUInt32BE(4));
    assert.deepEqual(answered, new Set(ports));
    const { peers } = await announce(server, { port: 99, compact: 0 });
    assert.deepEqual(
      new Set(peers.map((one) => one["peer id"])),
      new Set(ports.map(id)),
    );
  },
);

Deno.test(
  "a batching server's port is free once its worker has ended",
  needs("batchedDatagrams"),
  async () => {
    const source = `import { TrackerServer } from "${
      import.meta.resolve("../../tracker/mod.ts")
    }";
    postMessage(new TrackerServer({ port: 0 }, undefined, { batch: true }).serverAddress);`;
    const url = `data:text/javascript,${encodeURIComponent(source)}`;
    const worker = new Worker(url, { type: "module" });
    const { data } = await new Promise((resolve) => worker.onmessage = resolve);
    const bind = () =>
      Deno.listenDatagram({ transport: "udp", ...data }).close();
    assert.throws(bind, Deno.errors.AddrInUse);
    worker.terminate();
    await eventually(() => Promise.try(bind).then(() => true, () => false));
  },
);

Deno.test("no datagram crashes it, and a stranger never gets more than it sent", async () => {
  const tracker = new Tracker({ trustIpFrom: ["127.0.0.1"] });
  const errors = errorsOf(tracker);
  const protocol = new UdpProtocol(tracker);
  const peer = { hostname: "127.0.0.1", port: 1 };
  const connect = Buffer.from("00000417271019800000000000000007", "hex");
  const valid = protocol.answer(connect, peer).subarray(8);
  const rest = fc.array(fc.constantFrom(0, 0, 0, 1, 2, 255), {
    maxLength: 120,
    size: "max",
  });
  await fc.assert(
    fc.asyncProperty(
      fc.boolean(),
      fc.nat(4),
      rest,
      async (isKnown, action, rest) => {
        const start = isKnown ? valid : connect.subarray(0, 8);
        const datagram = Uint8Array.of(...start, 0, 0, 0, action, ...rest);
        const reply = await protocol.answer(datagram, peer);
        if (datagram.length < 16) return assert.equal(reply, undefined);
        assert.deepEqual(reply.subarray(4, 8), datagram.subarray(12, 16));
        assert.ok(isKnown || reply.length <= datagram.length);
        if (reply[3] === 3) {
          assert.equal(
            protocol.answer(reply, peer),
            undefined,
          );
        }
      },
    ),
    { ...SEEDED, numRuns: 5000 },
  );
  assert.deepEqual(errors.all, []);
});

Deno.test("the keyed hash gives SipHash's published results", () => {
  const counting = (length) => Uint8Array.from({ length }, (_, i) => i);
  const key = new Int32Array(counting(16).buffer);
  const hashOf = (length) =>
    sipHash48(
      key,
      0x03020100,
      String.fromCharCode(...counting(length).slice(4)),
    );
  assert.deepEqual([4, 8, 15].map(hashOf), [
    0x94e0277187b7,
    0xf5799a932462,
    0xca6149be45e5,
  ]);
});
