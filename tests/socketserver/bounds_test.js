import assert from "node:assert/strict";
import {
  StreamRequestHandler,
  ThreadingTCPServer,
} from "../../socketserver/mod.ts";
import { Client, exchange } from "../support/client.js";
import {
  captureConsole,
  Events,
  eventually,
  serve,
  settled,
} from "../support/fixtures.js";
import { Echo } from "./handlers/echo.js";

const start = (handler, options) =>
  serve(new ThreadingTCPServer({ port: 0 }, handler, options));

Deno.test("past maxConnections, a peer waits in the backlog", async () => {
  let served = 0;
  class Counted extends Echo {
    setup = () => void served++;
  }
  await using server = start(Counted, { maxConnections: 1 });
  using first = await Client.to(server);
  const second = exchange(server, "x");
  assert.equal(await settled(() => served), 1);
  await first.conn.closeWrite();
  assert.equal(await second, "x");
});

Deno.test("a silent peer times out, and can be told so", async () => {
  class Patient extends StreamRequestHandler {
    handle = () =>
      this.rfile.readLine().catch((error) => this.wfile.write(error.message));
  }
  await using server = start(Patient, { readTimeout: 10 });
  using client = await Client.to(server);
  assert.match(await client.rest(), /10 ms \(readTimeout\)/);
});

Deno.test("a peer that takes no output times out", async () => {
  const failures = new Events();
  class Big extends StreamRequestHandler {
    handle = () =>
      this.wfile.write(new Uint8Array(64 << 20)).catch((e) => failures.push(e));
  }
  await using server = start(Big, { writeTimeout: 20 });
  using _deaf = await Client.to(server);
  assert.match((await failures.next()).message, /20 ms \(writeTimeout\)/);
});

Deno.test("a peer that never reads holds up only its own writes", async () => {
  let written = 0;
  class Flood extends Echo {
    async handle() {
      if (written > 0) return super.handle();
      for (; written < 1e9; written += 1000) {
        await this.wfile.write(new Uint8Array(1000));
      }
    }
  }
  await using server = start(Flood);
  using _deaf = await Client.to(server);
  assert.ok(await settled(() => written) < 64 << 20);
  assert.equal(await exchange(server, "x"), "x");
});

Deno.test("an overlong line is reported in one line", async () => {
  using printed = captureConsole();
  await using server = start(Echo, { maxLineLength: 10 });
  assert.equal(await exchange(server, "x".repeat(11)), "");
  assert.match(await printed.next(), /^Error with 127.*\(maxLineLength\)$/);
});

Deno.test("a busy peer starves neither timers nor other peers", async () => {
  let lines = 0, isOver = false;
  class Slow extends StreamRequestHandler {
    async handle() {
      if (lines > 0) return this.wfile.write(`${lines}`);
      while (!isOver && await this.rfile.readLine()) {
        lines++;
        for (const end = performance.now() + 0.5; performance.now() < end;);
      }
    }
  }
  await using server = start(Slow);
  using busy = await Client.to(server);
  await busy.send("\n".repeat(8000));
  await eventually(() => lines > 0);
  const linesWhenServed = Number(await exchange(server, ""));
  isOver = true;
  assert.ok(linesWhenServed < 4000, `${linesWhenServed} lines went first`);
});
