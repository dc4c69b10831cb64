import assert from "node:assert/strict";
import { once } from "node:events";
import { Duplex } from "node:stream";
import { connect } from "node:tls";
import {
  StreamRequestHandler,
  ThreadingTCPServer,
} from "../../socketserver/mod.ts";
import { makeCertificate } from "../support/certificate.js";
import { Client, text } from "../support/client.js";
import { Events, serve, settled } from "../support/fixtures.js";

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function collect(next) {
  let all = "";
  for (let part; (part = await next());) all += text(part);
  return all;
}

const READERS = {
  readAll: async ({ rfile }) => text(await rfile.readAll()),
  readable: ({ rfile }) => new Response(rfile.readable).text(),
  "request.readable": ({ request }) => new Response(request.readable).text(),
  read: ({ rfile }) => collect(() => rfile.read()),
  readLine: ({ rfile }) => collect(() => rfile.readLine()),
};

/** Takes a command, says "go", and records the upload that follows or its error. */
function uploads(read, options) {
  const results = new Events();
  class Upload extends StreamRequestHandler {
    async handle() {
      await this.rfile.readLine();
      await this.wfile.write("go\n");
      results.push(await read(this).catch((error) => error));
    }
  }
  const server = new ThreadingTCPServer({ port: 0 }, Upload, options);
  return Object.assign(serve(server), { results });
}

for (const [name, read] of Object.entries(READERS)) {
  Deno.test(`an upload under way is whole after a stop, by ${name}`, async () => {
    await using server = uploads(read);
    using client = await Client.to(server);
    await (await client.send("PUT\nhalf\n")).line();
    await server.shutdown();
    await settled(() => server.results.all.length);
    await (await client.send("rest")).conn.closeWrite();
    assert.equal(await server.results.next(), "half\nrest");
  });

  Deno.test(`an upload that outlasts the drain is a rejection, by ${name}`, async () => {
    await using server = uploads(read, { drainTimeout: 20 });
    using client = await Client.to(server);
    await (await client.send("PUT\nhalf\n")).line();
    await server.shutdown();
    assert.ok(await server.results.next() instanceof Error);
  });
}

Deno.test("an upload that has not begun at a stop is never taken for empty", async () => {
  const outcomes = {};
  const lineThenAll = ({ rfile }) =>
    rfile.readLine().then(() => rfile.readAll());
  const { readAll, readable, read } = READERS;
  for (
    const [name, reader] of Object.entries({
      readAll,
      readable,
      read,
      lineThenAll,
    })
  ) {
    await using server = uploads(reader);
    using client = await Client.to(server);
    await (await client.send("PUT\n")).line();
    await server.shutdown();
    if (reader === readAll || reader === readable) {
      await settled(() => server.results.all.length);
      await (await client.send("all")).conn.closeWrite();
    }
    const result = await server.results.next();
    outcomes[name] = result.message ?? result;
  }
  const refusal = "The server stopped before the input had ended";
  assert.deepEqual(outcomes, {
    readAll: "all",
    readable: "all",
    read: refusal,
    lineThenAll: refusal,
  });
});

Deno.test("a stop lets a handler that reads and writes at once finish writing", async () => {
  class BothWays extends StreamRequestHandler {
    async handle() {
      const download = async () => {
        for (let i = 0; i < 30; i++) {
          await this.wfile.write("x").then(() => pause(50));
        }
      };
      await Promise.race([this.request.read(new Uint8Array(1)), download()]);
    }
  }
  await using server = serve(new ThreadingTCPServer({ port: 0 }, BothWays));
  using client = await Client.to(server);
  await client.take(1);
  await server.shutdown();
  assert.equal((await client.rest()).length, 29);
});

Deno.test("TLS input that ends inside a record is not whole, though close_notify may lack", async () => {
  const tls = await makeCertificate();
  await using server = uploads(READERS.readAll, { tls });
  for (
    const [junk, expected] of [["", /^body$/], [
      "\x17\x03\x03\x40\x00cut",
      /inside a TLS record/,
    ]]
  ) {
    using raw = await Client.to(server);
    const wire = new Duplex({
      read() {
        const buffer = new Uint8Array(65536);
        raw.conn.read(buffer).then(
          (size) => size && this.push(buffer.subarray(0, size)),
          () => {},
        );
      },
      write: (data, _encoding, done) =>
        void raw.send(data).then(() => done(), () => {}),
    });
    const socket = connect({
      socket: wire,
      ca: tls.cert,
      servername: "localhost",
    });
    socket.write("PUT\nbody");
    await once(socket, "data");
    await (await raw.send(junk)).conn.closeWrite();
    const result = await server.results.next();
    socket.destroy();
    assert.match(result.message ?? result, expected);
  }
});

Deno.test("input that a close has dropped is not taken for the end", async () => {
  for (const read of [READERS.readAll, READERS.readable]) {
    await using server = uploads((
      handler,
    ) => (handler.request.close(), read(handler)));
    using client = await Client.to(server);
    await (await client.send("PUT\nbody")).conn.closeWrite();
    assert.match(
      (await server.results.next()).message,
      /closed before the input/,
    );
  }
});

Deno.test("a steady reader gets all, though no write returns within the timeouts", async () => {
  const size = 8 << 20;
  class Download extends StreamRequestHandler {
    async handle() {
      const timedOut = this.rfile.read().catch(() =>
        this.request.writable.abort()
      );
      await this.wfile.write(new Uint8Array(size));
      await timedOut;
    }
  }
  const options = { writeTimeout: 150, readTimeout: 150 };
  await using server = serve(
    new ThreadingTCPServer({ port: 0 }, Download, options),
  );
  using client = await Client.to(server);
  const buffer = new Uint8Array(65536);
  let total = 0;
  for (let read; total < size && (read = await client.conn.read(buffer));) {
    total += read;
    if (total < size / 2) await pause(20);
  }
  assert.equal(total, size);
});

Deno.test("lingerTimeout bounds how long a closed connection takes input", async () => {
  class Curt extends StreamRequestHandler {
    handle = () => this.wfile.write("no\n");
  }
  const writesTaken = async (lingerTimeout) => {
    await using server = serve(
      new ThreadingTCPServer({ port: 0 }, Curt, { lingerTimeout }),
    );
    using client = await Client.to(server);
    await client.rest();
    let count = 0;
    try {
      for (; count < 50; count++) await client.send("x").then(() => pause(10));
    } catch {
      // The server has closed, and the system has sent a reset.
    }
    return count;
  };
  assert.ok(await writesTaken(0) < 50);
  assert.ok(await writesTaken(50) < 50);
  assert.equal(await writesTaken(Infinity), 50);
});
