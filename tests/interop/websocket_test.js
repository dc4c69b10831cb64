import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";
import Ws from "ws";
import {
  ThreadingHTTPServer,
  upgradeWebSocket,
} from "../../http_server/mod.ts";
import { makeCertificate } from "../support/certificate.js";
import { Events, serve } from "../support/fixtures.js";
import { has, run } from "../support/process.js";

const tls = await makeCertificate();

/** Echoes, and stops the server when told to. */
function echoing(address = {}) {
  const closes = new Events();
  const server = serve(
    new ThreadingHTTPServer({ port: 0, ...address }, (request) => {
      if (!request.headers.has("upgrade")) return new Response("A page");
      const { socket, response } = upgradeWebSocket(request, {
        protocols: ["echo"],
        maxMessageSize: 2_000_000,
      });
      socket.onmessage = ({ data }) =>
        data === "stop" ? server.shutdown() : socket.send(data);
      socket.onclose = ({ code, reason }) => closes.push([code, reason]);
      return response;
    }, { quiet: true }),
  );
  return Object.assign(server, { closes });
}

Deno.test("Chromium talks over wss, and is told of a stop", {
  ignore: !has("chromium", "--version"),
}, async () => {
  await using server = echoing(tls);
  await using browser = await chromium.launch({
    executablePath: Deno.env.get("PATH").split(delimiter).map((folder) =>
      join(folder, "chromium")
    ).find(existsSync),
    args: [
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-gpu",
      "--disable-quic",
    ],
  });
  const page = await browser.newPage({ ignoreHTTPSErrors: true });
  await page.goto(`https://127.0.0.1:${server.serverPort}/`);
  const seen = await page.evaluate(async () => {
    const socket = new WebSocket(`wss://${location.host}/`, ["other", "echo"]);
    const next = (type) =>
      new Promise((resolve) =>
        socket.addEventListener(type, resolve, { once: true })
      );
    const ask = (
      data,
    ) => (socket.send(data), next(data === "stop" ? "close" : "message"));
    await next("open");
    const [text, large] = [
      await ask("Zürich 🦕"),
      await ask(new Uint8Array(1_500_000)),
    ];
    const { code, wasClean } = await ask("stop");
    return [socket.protocol, text.data, large.data.size, code, wasClean];
  });
  assert.deepEqual(seen, ["echo", "Zürich 🦕", 1_500_000, 1001, true]);
});

Deno.test("ws sends fragments, a ping and too much", async () => {
  await using server = echoing();
  const client = new Ws(`ws://127.0.0.1:${server.serverPort}/`, "echo");
  await once(client, "open");
  client.send("one ", { fin: false });
  client.ping("between");
  assert.equal(String((await once(client, "pong"))[0]), "between");
  client.send("two", { fin: true });
  assert.deepEqual(await once(client, "message"), [
    Buffer.from("one two"),
    false,
  ]);
  client.send(Buffer.alloc(2_000_001));
  assert.equal((await once(client, "close"))[0], 1009);
});

const PYTHON = `
import asyncio, os, sys, websockets
async def main():
    async with websockets.connect(sys.argv[1], subprotocols=["echo"], max_size=None) as socket:
        data = os.urandom(1_000_000)
        await socket.send([data[:10], data[10:]])
        await (await socket.ping())
        print(socket.subprotocol, await socket.recv() == data)
        await socket.close(4001, "done")
        print(socket.close_code)
asyncio.run(main())`;

Deno.test("Python's websockets echoes and closes", {
  ignore: !has("/usr/bin/python3", "-c", "import websockets"),
}, async () => {
  await using server = echoing();
  assert.equal(
    await run("/usr/bin/python3", [
      "-c",
      PYTHON,
      `ws://127.0.0.1:${server.serverPort}/`,
    ]),
    "echo True\n4001\n",
  );
  assert.deepEqual(await server.closes.next(), [4001, "done"]);
});
