import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { ThreadingTCPServer, UDPServer } from "../../socketserver/mod.ts";
import { needs } from "../support/capabilities.js";
import { makeCertificate } from "../support/certificate.js";
import { Client, text, UdpClient } from "../support/client.js";
import { errorsOf, Events, serve } from "../support/fixtures.js";
import { denoRun, Process } from "../support/process.js";

const tls = await makeCertificate();
const SIZE = 3_000_000;

/** Reads 1.5 MB a second to the end, and sends a byte after each pause of 0.4 s. */
async function readWithHeartbeat(conn) {
  const block = new Uint8Array(30_000);
  let total = 0;
  for (
    let beatAt = performance.now(), size;
    (size = await conn.read(block)) !== null;
  ) {
    total += size;
    await sleep(size / 1500);
    if (performance.now() - beatAt < 400) continue;
    beatAt = performance.now();
    await conn.write(block.subarray(0, 1));
  }
  return total;
}

const ENDINGS = {
  "returns": () => {},
  "is idle at a stop": (
    { request, rfile, server },
  ) => (request.setActivity("idle"), server.shutdown(), rfile.readLine()),
  "closes it": ({ request }) => request.close(),
  "is stopped": ({ rfile, server }) => (server.shutdown(), rfile.readLine()),
};

for (const [name, end] of Object.entries(ENDINGS)) {
  Deno.test(`a slow reader with a heartbeat gets everything when the handler ${name}`, async () => {
    await Promise.all([undefined, tls].map(async (tls) => {
      await using server = serve(
        new ThreadingTCPServer({ port: 0 }, async (handler) => {
          await handler.wfile.write(new Uint8Array(SIZE));
          await Promise.race([end(handler), sleep(100)]);
        }, { tls }),
      );
      using client = await Client.to(server);
      if (tls) await client.startTls(tls);
      assert.equal(await readWithHeartbeat(client.conn), SIZE);
    }));
  });
}

/** A server that can't see the system's buffers, and writes `size` bytes to each client. */
function blindServer(size, options) {
  const input =
    `import { ThreadingTCPServer } from "@batteries/net/socketserver";
    const write = ({ wfile }) => wfile.write(new Uint8Array(${size}));
    const server = new ThreadingTCPServer({ port: 0 }, write, ${
      JSON.stringify(options)
    });
    console.log("127.0.0.1:" + server.serverAddress.port);
    await server.serveForever();`;
  return new Process(Deno.execPath(), denoRun("--allow-net", "-"), { input });
}

Deno.test("with net permission alone, the slow reader still gets everything", async () => {
  await using server = blindServer(SIZE, { lingerTimeout: 500 });
  using client = await Client.to(await server.address());
  assert.equal(await readWithHeartbeat(client.conn), SIZE);
});

Deno.test(
  "a peer that only talks is let go",
  needs("connectionResets"),
  async () => {
    const options = { lingerTimeout: 100, writeTimeout: 300 };
    const size = 500_000;
    await using blind = blindServer(size, options);
    await using seeing = serve(
      new ThreadingTCPServer(
        { port: 0 },
        ({ wfile }) => wfile.write(new Uint8Array(size)),
        options,
      ),
    );
    for (const address of [await blind.address(), seeing.serverAddress]) {
      using client = await Client.to(address);
      await assert.rejects(async () => {
        for (let i = 0; i < 1000; i++) {
          await client.send("x").then(() => sleep(20));
        }
      }, /reset|pipe/i);
    }
  },
);

Deno.test(
  "where the system's buffer can be seen, a stalled peer goes long before a slow one would",
  needs("linuxDevices"),
  async () => {
    const failures = new Events();
    await using server = serve(
      new ThreadingTCPServer({ port: 0 }, async ({ wfile, request }) => {
        let checks = 0;
        const count = request.countUndelivered.bind(request);
        request.countUndelivered = () => (checks++, count());
        await wfile.write(new Uint8Array(30_000_000)).catch((error) =>
          failures.push([error.message, checks])
        );
      }, { writeTimeout: 200 }),
    );
    using _stalled = await Client.to(server);
    const [message, checks] = await failures.next();
    assert.match(message, /writeTimeout/);
    // Each check stands for one writeTimeout. Unseen, it would take some 30.
    assert.ok(checks >= 2 && checks <= 8, `${checks}`);
  },
);

Deno.test("a read that is given up consumes nothing", async () => {
  const results = new Events();
  await using server = serve(
    new ThreadingTCPServer({ port: 0 }, async ({ rfile }) => {
      const reads = [
        (options) => rfile.readLine(options),
        (options) => rfile.readExactly(9, options),
        (options) => rfile.readAll(options),
        (options) => rfile.lines(options).next(),
      ];
      await rfile.readExactly(1);
      for (const read of reads) {
        await assert.rejects(read({ signal: AbortSignal.timeout(20) }), {
          name: "TimeoutError",
        });
      }
      await assert.rejects(rfile.read({ signal: AbortSignal.abort() }), {
        name: "AbortError",
      });
      await assert.rejects(
        rfile.readLine(AbortSignal.abort()),
        /expected \{ signal \}/,
      );
      results.push("given up");
      results.push(text(await rfile.readLine()));
      results.push(await Array.fromAsync(rfile.lines()));
    }),
  );
  server.handleError = (error) => results.push(error);
  using client = await (await Client.to(server)).send(">half");
  assert.equal(await results.next(), "given up");
  await client.send(" a line\n\r\n\xc3\xa9\rx\r\nlast");
  await client.conn.closeWrite();
  assert.equal(await results.next(), "half a line\n");
  assert.deepEqual(await results.next(), ["", "é\rx", "last"]);
});

Deno.test("a reply that can't be sent is reported once, awaited or not, unless it is caught", async () => {
  await using server = serve(
    new UDPServer({ port: 0 }, async ({ request }) => {
      const reply = request.reply(new Uint8Array(70_000));
      if (text(request.data) === "await") await reply;
      if (text(request.data) === "catch") {
        await reply.catch(() => request.reply("short"));
      }
    }),
  );
  const errors = errorsOf(server);
  using client = new UdpClient(server.serverAddress);
  for (const manner of ["await", "forget"]) {
    await client.send(manner);
    assert.match(
      (await errors.next()).error.message,
      /70000 bytes|Cannot send/,
    );
  }
  assert.equal(String(await client.ask("catch")), "short");
  assert.equal(errors.all.length, 2);
});
