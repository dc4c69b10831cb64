// Browsers on several trackers that share a Redis.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";
import { RedisStore } from "../../tracker/redis.ts";
import { eventually } from "../support/fixtures.js";
import { batteries, has } from "../support/process.js";
import {
  announce,
  browser,
  get,
  HASH,
  id,
  trackerServer,
} from "../support/tracker.js";
import { hasRedis, startCluster, startRedis } from "./redis.js";

const test = (name, run) => Deno.test(name, { ignore: !hasRedis }, run);

/** A tracker with a store of its own, and a record of that store's `failures`. */
async function start(url, rules) {
  const failures = [];
  const onError = ({ message }) => failures.push(message);
  const store = await RedisStore.connect(url, { onError, timeout: 5000 });
  const server = trackerServer({ store, ...rules }, { wsPort: 0 });
  const stop = server[Symbol.asyncDispose].bind(server);
  return Object.assign(server, {
    failures,
    join: (name, path) => browser(server.wsAddress.port, name, path),
    [Symbol.asyncDispose]: () => stop().then(() => store.close()),
  });
}

/** Waits until each server counts these seeders, leechers and downloads. */
const agree = (servers, expected) =>
  Promise.all(servers.map((server) =>
    eventually(async () => {
      const counts = (await get(server, `/scrape?info_hash=${HASH}`)).files
        ?.[HASH];
      return `${[counts?.complete, counts?.incomplete, counts?.downloaded]}` ===
        `${expected}`;
    })
  ));

for (
  const [name, startStore] of [["Redis", startRedis], [
    "Redis Cluster",
    startCluster,
  ]]
) {
  test(`${name}: offers and answers cross trackers, and the counts agree`, async () => {
    await using redis = await startStore();
    await using first = await start(redis.url);
    await using seed = await first.join("seed\xff");
    await seed.ask({ left: 0, event: "completed" });
    await using second = await start(redis.nodes?.[2].url ?? redis.url, {
      fullScrape: true,
    });
    await agree([first, second], [1, 0, 1]);
    const leech = await second.join("leech");
    await leech.ask({ offers: [{ offer: "sdp", offer_id: id(1) }] });
    const about = { action: "announce", info_hash: HASH, offer_id: id(1) };
    assert.deepEqual(await seed.next(), {
      ...about,
      peer_id: id("leech"),
      offer: "sdp",
    });
    seed.send({ answer: "pds", offer_id: id(1), to_peer_id: id("leech") });
    assert.deepEqual(await leech.next(), {
      ...about,
      peer_id: id("seed\xff"),
      answer: "pds",
    });
    for (const _ of [1, 2]) await leech.ask({ left: 0, event: "completed" });
    await announce(first);
    await announce(first, { info_hash: id("other") });
    await agree([first, second], [2, 1, 2]);
    const { files } = await get(second, "/scrape");
    assert.deepEqual([files[HASH].complete, files[id("other")].incomplete], [
      2,
      1,
    ]);

    await using stranger = await second.join("seed\xff", "/other");
    assert.match(
      (await stranger.ask({ event: "stopped" }))["failure reason"],
      /in use/,
    );
    await using again = await first.join("leech");
    assert.equal((await again.ask({ left: 0 })).complete, 2);
    await leech.close();
    await seed.ask({ event: "stopped" });
    await agree([first, second], [1, 1, 2]);
    assert.deepEqual([
      first.failures,
      second.failures,
      first.errors.all,
      second.errors.all,
    ], [[], [], [], []]);
  });
}

test("while Redis is down each tracker serves its own browsers, and then they meet again", async () => {
  await using redis = await startRedis();
  await using first = await start(redis.url), second = await start(redis.url);
  await using a = await first.join("a"),
    b = await first.join("b"),
    c = await second.join("c");
  for (const peer of [a, c]) await peer.ask({});
  await agree([first, second], [0, 2, 0]);
  await redis.process.stop("SIGKILL");
  await b.ask({ offers: [{ offer: 1 }, { offer: 1 }] });
  assert.equal((await a.next()).peer_id, id("b"));
  await redis.restart();
  await agree([first, second], [0, 3, 0]);
  await redis.ask("client", "kill", "type", "pubsub");
  await a.ask({ event: "stopped" });
  await agree([first, second], [0, 2, 0]);
});

test("a dead tracker's browsers expire, and another database's are never seen", async () => {
  await using redis = await startRedis();
  await using doomed = batteries([
    "tracker",
    "--port",
    0,
    "--ws-port",
    0,
    "--store",
    redis.url,
  ]);
  await using server = await start(redis.url),
    apart = await start(`${redis.url}/1`);
  await using peer = await browser(
    +(await doomed.match(/ws:.*?:(\d+)/))[1],
    "a",
  );
  await peer.ask({});
  await agree([server], [0, 1, 0]);
  await agree([apart], [0, 0, 0]);
  await doomed.stop("SIGKILL");
  await agree([server], [0, 0, 0]);
});

test("a user without channels is told what it lacks, and is served", async () => {
  await using redis = await startRedis();
  await redis.ask(
    ..."acl setuser bt on >p ~tracker:* resetchannels +@all".split(" "),
  );
  await using server = await start(redis.url.replace("//", "//bt:p@"));
  await eventually(() => server.failures.length > 0);
  assert.match(server.failures.join(), /share browsers.*&tracker:/);
  await using peer = await server.join("a");
  assert.equal((await peer.ask({})).incomplete, 1);
});

/** Runs in a page: joins the swarm, and gives what comes through the data channel. */
async function meet({ url, info_hash, peer_id, isOffering }) {
  const socket = new WebSocket(url);
  const rtc = new RTCPeerConnection({ iceServers: [] });
  const channel = rtc.createDataChannel("", { negotiated: true, id: 0 });
  const next = (target, type) =>
    new Promise((resolve) =>
      target.addEventListener(type, resolve, { once: true })
    );
  const send = (more) =>
    socket.send(
      JSON.stringify({ action: "announce", info_hash, peer_id, ...more }),
    );
  const describe = async () => {
    await rtc.setLocalDescription();
    while (rtc.iceGatheringState !== "complete") {
      await next(rtc, "icegatheringstatechange");
    }
    // Only the loopback address is offered, so that nothing leaves the machine.
    const { type, sdp } = rtc.localDescription;
    return {
      type,
      sdp: sdp.replace(/^a=candidate:(?!.* 127\.0\.0\.1 ).*\r\n/gm, ""),
    };
  };
  socket.onmessage = async ({ data }) => {
    const { offer, answer, offer_id, peer_id: to_peer_id } = JSON.parse(data);
    if (offer ?? answer) await rtc.setRemoteDescription(offer ?? answer);
    if (offer) send({ answer: await describe(), offer_id, to_peer_id });
  };
  channel.onopen = () => channel.send(`from ${peer_id}`);
  const heard = next(channel, "message");
  await next(socket, "open");
  send({
    offers: isOffering ? [{ offer: await describe(), offer_id: peer_id }] : [],
  });
  return (await heard).data;
}

Deno.test(
  "two Chromium pages on two trackers open a data channel, with no STUN server",
  {
    ignore: !hasRedis || !has("chromium", "--version"),
  },
  async () => {
    await using redis = await startRedis();
    await using first = await start(redis.url), second = await start(redis.url);
    await using app = await chromium.launch({
      executablePath: Deno.env.get("PATH").split(delimiter)
        .map((folder) => join(folder, "chromium")).find(existsSync),
      args: [
        "--allow-loopback-in-peer-connection",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-features=WebRtcHideLocalIpsWithMdns,MediaRouter",
        "--disable-gpu",
      ],
    });
    // With this permission a page is given each of the machine's addresses.
    const context = await app.newContext({ permissions: ["microphone"] });
    const visit = async (server, name, isOffering) => {
      const page = await context.newPage();
      await page.goto(`http://127.0.0.1:${server.serverAddress.port}/stats`);
      const url = `ws://127.0.0.1:${server.wsAddress.port}`;
      return page.evaluate(meet, {
        url,
        info_hash: HASH,
        peer_id: id(name),
        isOffering,
      });
    };
    const waiting = visit(first, "a", false);
    await agree([second], [0, 1, 0]);
    assert.deepEqual(await Promise.all([waiting, visit(second, "b", true)]), [
      `from ${id("b")}`,
      `from ${id("a")}`,
    ]);
  },
);
