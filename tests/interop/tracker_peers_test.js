// The same requests go to another tracker and to ours. A case passes if both answer
// alike. Where we differ on purpose, the case gives our answer and the reason.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import Server from "bittorrent-tracker/server.js";
import { bdecode } from "../../tracker/mod.ts";
import { bytes, Client } from "../support/client.js";
import { eventually, freePort, tempDir } from "../support/fixtures.js";
import { has, Process } from "../support/process.js";
import {
  browser,
  hex,
  id,
  peersOf,
  trackerServer,
  UdpPeer,
} from "../support/tracker.js";

/** Runs each case on both sides, in a swarm of its own, and compares the last answers. */
async function compare(t, cases, [theirs, ours], run) {
  for (const [i, [name, steps, difference]] of cases.entries()) {
    await t.step(name, async () => {
      const [their, our] = [
        await run(theirs, steps, id(i)),
        await run(ours, steps, id(i)),
      ];
      if (!difference) return assert.deepEqual(our, their);
      assert.notDeepEqual(our, their, `No longer so: ${difference.why}`);
      assert.deepEqual(our, difference.ours);
    });
  }
}

const REFUSED = "refused";
const SILENT = "silent";
const ASKER = 1;
const swarm = (seeders, leechers, ...others) => ({ seeders, leechers, others });
const seed = { port: 7, left: 0 };
const done = { left: 0, event: "completed" };

/** A string is a whole request line's target, in which HASH stands for the swarm's. */
const HTTP = [
  ["a first leecher", [{ event: "started" }]],
  ["a first seeder", [{ left: 0 }]],
  ["a leecher gets seeders and leechers", [seed, { port: 8 }, {}]],
  ["a seeder gets seeders too", [seed, { left: 0 }]],
  ["a peer announces twice", [{}, {}]],
  ["a peer changes its id", [{ peer_id: id("old") }, {}]],
  ["a seeder needs data again", [{ left: 0 }, {}]],
  ["a peer stops", [seed, {}, { event: "stopped" }]],
  ["an unknown peer stops", [seed, { event: "stopped" }]],
  ["a peer stops in an unknown swarm", [{ event: "stopped" }]],
  ["a peer comes back", [{}, { event: "stopped" }, { event: "started" }]],
  ["a download", [{}, done, "/scrape?info_hash=HASH"]],
  ["a download that is reported twice", [
    {},
    done,
    done,
    "/scrape?info_hash=HASH",
  ]],
  ["a download without a start", [done, "/scrape?info_hash=HASH"]],
  ["a download without its event", [{}, { left: 0 }, "/scrape?info_hash=HASH"]],
  ["a download outlasts its peer", [
    {},
    done,
    { event: "stopped" },
    "/scrape?info_hash=HASH",
  ]],
  ["completed with bytes left", [{}, { event: "completed" }]],
  ["a partial seed's download", [
    {},
    { event: "completed" },
    "/scrape?info_hash=HASH",
  ], {
    ours: [[0, 1, 1]],
    why:
      "A client that chose some of the files has still finished its download.",
  }],
  ["a paused peer", [{ event: "paused" }]],
  ["an empty event", [{ event: "" }]],
  ["an unknown event", [{ event: "resumed" }], {
    ours: REFUSED,
    why: "We can't tell what it means, and say so.",
  }],
  ["numwant=0", [seed, { numwant: 0 }]],
  ["a negative numwant", [seed, { numwant: -1 }]],
  ["a huge numwant", [seed, { numwant: 100_000 }]],
  ["numwant is no number", [{ numwant: "x" }]],
  ["no left", [{ left: null }]],
  ["a negative left", [{ left: -1 }]],
  ["left over 4 GiB", [{ left: 5_000_000_000 }]],
  ["left of exactly 4 GiB", [{ left: 2 ** 32 }], {
    ours: swarm(0, 1),
    why: "opentracker keeps only 32 bits of it.",
  }],
  ["left is no number", [{ left: "NaN" }], {
    ours: swarm(0, 1),
    why: "A peer that can't say what it lacks is no seeder.",
  }],
  ["no compact", [seed, { compact: null }]],
  ["compact=0", [seed, { compact: 0 }], {
    ours: swarm(1, 1, "7"),
    why: "opentracker has no other form of list.",
  }],
  ["no port", [{ port: null }], { ours: REFUSED, why: "BEP 3 requires it." }],
  ["a port out of range", [{ port: 65536 }]],
  ["the highest port", [{ port: 65535 }, {}]],
  ["a peer on port 0", [{ port: 0 }, {}], {
    ours: swarm(0, 2),
    why: "No one can connect to it.",
  }],
  ["no peer_id", [{ peer_id: null }], {
    ours: REFUSED,
    why: "BEP 3 requires it.",
  }],
  ["a short peer_id", [{ peer_id: "x" }]],
  ["no info_hash", [{ info_hash: null }]],
  ["an info_hash in hex", [{ info_hash: hex(id(0)) }]],
  ["an info_hash that isn't listed", [{ info_hash: id("other") }]],
  ["two of info_hash", [{ more: `&info_hash=${id(0)}` }]],
  ["a stranger's ip=", [{ ...seed, ip: "192.0.2.1" }, {}]],
  ["what clients add", [{
    more:
      "&key=1A&corrupt=0&supportcrypto=1&trackerid=x&ipv6=%3A%3A1&no_peer_id=1",
  }]],
  ["an empty parameter at the end", [{ more: "&" }]],
  ["an escaped digit", [{ port: "%37", peer_id: id(7) }], {
    ours: REFUSED,
    why: "No client escapes a digit, and the reason names the parameter.",
  }],
  ["announce.php", [{ path: "/announce.php" }]],
  ["a passkey after the word", [{ path: "/announce/key" }]],
  ["two slashes", [{ path: "//announce" }]],
  ["only the first letter", [{ path: "/a" }], {
    ours: REFUSED,
    why: "Any other path is a mistake, and gets 404.",
  }],
  ["no path", [{ path: "/" }], {
    ours: swarm(0, 1),
    why: "Users paste a tracker's address without /announce.",
  }],
  ["another path", ["/favicon.ico"]],
  ["a scrape", [seed, {}, "/scrape?info_hash=HASH"]],
  ["a scrape of one swarm twice", [
    seed,
    "/scrape?info_hash=HASH&info_hash=HASH",
  ], { ours: [[1, 0, 0]], why: "A key may stand only once in bencode." }],
  ["a scrape of an unknown swarm", ["/scrape?info_hash=HASH"], {
    ours: [[0, 0, 0]],
    why: "Zeros tell a client that its scrape was understood.",
  }],
  ["a scrape with a short hash", ["/scrape?info_hash=x"]],
  ["scrape.php with a passkey", [seed, "/scrape.php?passkey=k&info_hash=HASH"]],
];

async function askHttp(address, step, hash) {
  let target = step.replaceAll?.("HASH", hash);
  if (!target) {
    const { path = "/announce", more = "", port = ASKER, ...rest } = step;
    const all = {
      info_hash: hash,
      peer_id: id(port),
      port,
      left: 1,
      compact: 1,
      ...rest,
    };
    const query = Object.entries(all).filter(([, value]) => value !== null);
    target = `${path}?${query.map((pair) => pair.join("=")).join("&")}${more}`;
  }
  using client = await Client.to(address);
  const reply = await (await client.send(`GET ${target} HTTP/1.0\r\n\r\n`))
    .rest();
  if (!/^\S+ 200/.test(reply) || reply.includes("failure reason")) {
    return REFUSED;
  }
  const body = reply.slice(reply.indexOf("\r\n\r\n") + 4);
  if (/(20:.{20})d8:.*\1/.test(body)) return "a key twice";
  const { files, complete, incomplete, peers = [] } = bdecode(bytes(body));
  if (files) {
    return Object.values(files).map((
      one,
    ) => [one.complete, one.incomplete, one.downloaded]);
  }
  const list = Array.isArray(peers)
    ? peers.map(({ port }) => `127.0.0.1:${port}`)
    : peersOf(peers);
  return swarm(complete, incomplete, ...othersIn(list, step.port));
}

/** opentracker lists the asker too, which no client wants, so that is left aside. */
const othersIn = (list, port = ASKER) =>
  list.map((peer) => peer.replace("127.0.0.1:", "")).filter((peer) =>
    peer !== `${port}`
  );

const scrape = (count = 1, extra = 0) => ({ scrape: count, extra });
const UDP = [
  ["a first leecher", [{ event: 2 }]],
  ["a leecher gets seeders and leechers", [seed, { port: 8 }, {}]],
  ["a peer stops", [seed, {}, { event: 3 }]],
  ["a peer stops in an unknown swarm", [{ event: 3 }]],
  ["a download that is reported twice", [{}, { left: 0, event: 1 }, {
    left: 0,
    event: 1,
  }, scrape()]],
  ["a paused peer", [{ event: 4 }]],
  ["an unknown event", [{ event: 9 }], {
    ours: REFUSED,
    why: "We can't tell what it means, and say so.",
  }],
  ["numwant=0", [seed, { numwant: 0 }]],
  ["left of exactly 4 GiB", [{ left: 2 ** 32 }]],
  ["an unknown left", [{ left: -1 }]],
  ["a stranger's IP field", [{ ...seed, ip: 0xc0000201 }, {}]],
  ["a URL (BEP 41)", [{ options: "\x02\x09/announce" }]],
  ["two bytes of padding", [{ options: "\0\0" }]],
  ["a short announce", [{ change: (packet) => packet.subarray(0, 97) }], {
    ours: REFUSED,
    why: "A sender with a good id is told what is wrong.",
  }],
  ["a wrong connection id", [{ change: (packet) => packet.fill(9, 0, 8) }]],
  ["an unknown action", [{ change: (packet) => packet.fill(7, 11, 12) }], {
    ours: REFUSED,
    why: "A sender with a good id is told what is wrong.",
  }],
  ["a scrape", [seed, {}, scrape()]],
  ["a scrape of an unknown swarm", [scrape()]],
  ["a scrape of 74 torrents", [seed, scrape(74)]],
  ["a scrape of none", [scrape(0)], {
    ours: REFUSED,
    why: "A sender with a good id is told what is wrong.",
  }],
  ["a scrape with bytes to spare", [seed, scrape(1, 3)], {
    ours: [1, 0, 0],
    why: "Three bytes are no hash.",
  }],
];

async function askUdp(address, step, hash) {
  using peer = await UdpPeer.to(address);
  const isScrape = "scrape" in step;
  const packet = isScrape
    ? peer.packet(2, 16 + 20 * step.scrape + step.extra)
    : peer.announcement(step);
  packet.write(hash.repeat(step.scrape ?? 1), 16, "latin1");
  await peer.send(step.change?.(packet) ?? packet);
  // Two more requests in turn show whether that one got no answer.
  const replies = [];
  for (const mark of [8, 9]) {
    await peer.send(
      Buffer.from(`0000041727101980000000000000000${mark}`, "hex"),
    );
    do replies.push(await peer.receive()); while (replies.at(-1)[7] !== mark);
  }
  const reply = replies.find((one) => one[7] === 7);
  if (!reply) return SILENT;
  const [action, , ...words] = Array.from(
    { length: reply.length >> 2 },
    (_, i) => reply.readUInt32BE(i * 4),
  );
  if (action === 3) return REFUSED;
  return isScrape ? words : swarm(
    words[2],
    words[1],
    ...othersIn(peersOf(reply.subarray(20)), step.port),
  );
}

const lastOf = (ask) => async (address, steps, hash) => {
  let answer;
  for (const step of steps) answer = await ask(address, step, hash);
  return answer;
};

const ignore = !has("sh", "-c", "command -v opentracker");

for (
  const [name, cases, ask] of [["HTTP", HTTP, askHttp], ["UDP", UDP, askUdp]]
) {
  Deno.test(
    `opentracker and we answer alike over ${name}`,
    { ignore },
    async (t) => {
      // Debian's build serves only the hashes of a list. As root it moves into the folder.
      const allow = ["ready", ...cases.keys()].map((i) => hex(id(i)));
      using dir = tempDir({ list: `${allow.join("\n")}\n` });
      Deno.chmodSync(dir.path, 0o755);
      const address = { hostname: "127.0.0.1", port: freePort() };
      await using _ = new Process("opentracker", [
        ...`-i 127.0.0.1 -p ${address.port} -P ${address.port}`.split(" "),
        ...Deno.uid() === 0
          ? ["-d", dir.path, "-w", "/list"]
          : ["-w", dir.at("list")],
      ]);
      await eventually(() =>
        askHttp(address, {}, id("ready")).then(
          (one) => one !== REFUSED,
          () => false,
        )
      );
      await using ours = trackerServer({ allow });
      await compare(t, cases, [address, ours], lastOf(ask));
    },
  );
}

const offers = (count) =>
  Array.from(
    { length: count },
    (_, i) => ({ offer: { sdp: "v=0" }, offer_id: id(i) }),
  );
const answer = { answer: { sdp: "v=1" }, offer_id: id(0), to_peer_id: id("a") };

/** A step is a socket's name and what it sends. The result is what the last one causes. */
const WEBSOCKET = [
  ["a first leecher", [["a", { event: "started" }]]],
  ["a first seeder", [["a", { left: 0 }]]],
  ["an offer", [["a", {}], ["b", { offers: offers(1) }]]],
  ["more offers than peers", [["a", {}], ["b", { offers: offers(5) }]]],
  ["an offer with no one there", [["a", { offers: offers(1) }]]],
  ["an offer between seeders", [["a", { left: 0 }], ["b", {
    left: 0,
    offers: offers(1),
  }]]],
  ["an offer with a larger numwant", [["a", {}], ["b", {
    numwant: 50,
    offers: offers(1),
  }]]],
  ["an offer with numwant 0", [["a", {}], ["b", {
    numwant: 0,
    offers: offers(1),
  }]], { ours: { b: [[0, 2, 120]] }, why: "It has asked for no peers." }],
  ["an offer with a stop", [["a", {}], ["b", {}], ["b", {
    event: "stopped",
    offers: offers(1),
  }]], {
    ours: { b: [[0, 1, 120]] },
    why: "The answer could not reach a peer that has left.",
  }],
  ["an answer", [["a", {}], ["b", {}], ["b", answer]]],
  ["an answer to no one", [["b", {}], ["b", answer]]],
  ["an answer without to_peer_id", [["b", {}], ["b", { answer: {} }]]],
  ["an answer without an announce", [["a", {}], ["b", answer]], {
    ours: { b: [REFUSED] },
    why: "It would get round verifyAnnounce.",
  }],
  ["a download", [["a", {}], ["a", done]]],
  ["a download without left", [["a", {}], ["a", { ...done, left: undefined }]]],
  ["a stop", [["a", {}], ["b", {}], ["b", { event: "stopped" }]]],
  ["a stop of an unknown peer", [["a", { event: "stopped" }]]],
  ["update", [["a", { event: "update" }]]],
  ["paused", [["a", { event: "paused" }]]],
  ["an unknown event", [["a", { event: "resumed" }]]],
  ["no left", [["a", { left: undefined }]]],
  ["left is null", [["a", { left: null }]], {
    ours: { a: [[0, 1, 120]] },
    why: "That is JSON for the Infinity of a browser without metadata.",
  }],
  ["left is text", [["a", { left: "0" }]]],
  ["a seeder's regular announce without left", [["a", { left: 0 }], ["a", {
    left: undefined,
  }]]],
  ["a seeder needs data again", [["a", { left: 0 }], ["a", {}]], {
    ours: { a: [[0, 1, 120]] },
    why: "bittorrent-tracker never takes a seeder back.",
  }],
  ["an id with high bytes", [["a", {}], ["b", {
    peer_id: id("\xff\x80\0"),
    offers: offers(1),
  }]]],
  ["two ids on one socket", [["a", {}], ["a", { peer_id: id("other") }]]],
  ["one id on two sockets", [["a", {}], ["b", { peer_id: id("a") }]]],
  ["a stop in another's name", [["a", {}], ["b", {
    peer_id: id("a"),
    event: "stopped",
  }]], { ours: { b: [[0, 1, 120]] }, why: "Anyone may learn a peer's id." }],
  ["a short peer_id", [["a", { peer_id: "x" }]]],
  ["an info_hash in hex", [["a", { info_hash: hex(id(0)) }]]],
  ["an unknown action", [["a", { action: "ping" }]]],
  ["no JSON", [["a", "{"]]],
  ["a scrape", [["a", {}], ["b", { action: "scrape" }]]],
  ["a scrape of a list", [["a", {
    action: "scrape",
    info_hash: [id("x"), id("y")],
  }]]],
  ["a scrape after a download", [["a", {}], ["a", done], ["a", {
    action: "scrape",
  }]]],
  ["a scrape of a seeder", [["a", { left: 0 }], ["a", { action: "scrape" }]], {
    ours: { a: [[[1, 0, 0]]] },
    why: "bittorrent-tracker gives its seeders for downloads.",
  }],
];

function summaryOf(message) {
  if (message["failure reason"]) return REFUSED;
  const { files, complete, incomplete, interval } = message;
  if (files) {
    return Object.values(files).map((
      one,
    ) => [one.complete, one.incomplete, one.downloaded]);
  }
  return interval ? [complete, incomplete, interval] : message;
}

async function converse(port, steps, info_hash) {
  await using a = await browser(port, "a"), b = await browser(port, "b");
  const sockets = { a, b };
  let caused;
  for (const [name, message] of steps) {
    if (typeof message === "string") sockets[name].socket.send(message);
    else sockets[name].send({ info_hash, ...message });
    caused = {};
    // The answer to a scrape marks the end of what each socket gets.
    for (const reader of [name, name === "a" ? "b" : "a"]) {
      sockets[reader].send({ action: "scrape", info_hash: id("mark") });
      for (
        let got;
        !(got = await sockets[reader].next()).files?.[id("mark")];
      ) {
        (caused[reader] ??= []).push(summaryOf(got));
      }
    }
  }
  return caused;
}

Deno.test("bittorrent-tracker and we answer alike over WebSocket", async (t) => {
  const theirs = new Server({
    udp: false,
    http: false,
    ws: true,
    stats: false,
  });
  theirs.listen(0, "127.0.0.1");
  await once(theirs, "listening");
  try {
    await using ours = trackerServer({}, { wsPort: 0 });
    await compare(t, WEBSOCKET, [
      theirs.http.address().port,
      ours.wsAddress.port,
    ], converse);
  } finally {
    await new Promise((resolve) => theirs.close(resolve));
  }
});
