import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { SENDFILE } from "../../_internal/socket/sendfile.ts";
import { ThreadingTCPServer } from "../../socketserver/mod.ts";
import { needs } from "../support/capabilities.js";
import { Client, exchange, text } from "../support/client.js";
import { errorsOf, Events, serve, tempDir } from "../support/fixtures.js";

const CONTENT = randomBytes(20_000_000);

/** For each line `START END`, sends that range of the file between brackets. */
function sending(path, options = {}, onOpen = () => {}) {
  const outcomes = new Events();
  async function handle({ request, rfile, wfile }) {
    for await (const line of rfile.lines()) {
      const [start, end] = line.split(" ").map(Number);
      using file = Deno.openSync(path);
      onOpen(request);
      wfile.write("[");
      const sent = request.sendFile({
        file,
        info: file.statSync(),
        path,
        start,
        end,
      });
      outcomes.push(await sent.catch((error) => error));
      await wfile.write("]");
    }
  }
  const server = serve(
    new ThreadingTCPServer({ port: 0 }, handle, {
      [SENDFILE]: true,
      ...options,
    }),
  );
  return Object.assign(server, { outcomes, errors: errorsOf(server) });
}

/** Shows `spy` the arguments of each call that a connection makes to this function. */
function spyOn(connection, name, spy) {
  const { symbols, readSince } = connection.settings[SENDFILE];
  const call = (...args) => (spy(...args), symbols[name](...args));
  connection.settings = {
    ...connection.settings,
    [SENDFILE]: { symbols: { ...symbols, [name]: call }, readSince },
  };
}

Deno.test(
  "a file's ranges keep their place among other output",
  needs("sendfile"),
  async () => {
    using dir = tempDir({ file: CONTENT });
    await using server = sending(dir.at("file"));
    const got = await exchange(server, "0 20000000\n5 9\n");
    assert.ok(got === `[${text(CONTENT)}][${text(CONTENT.subarray(5, 9))}]`);
    assert.deepEqual(server.outcomes.all, [true, true]);
  },
);

Deno.test(
  "a file that is replaced or shrinks is never sent as if whole",
  needs("sendfile"),
  async () => {
    using dir = tempDir({ file: CONTENT, other: "other" });
    await using server = sending(dir.at("file"));
    using client = await Client.to(server);
    await (await client.send("0 20000000\n")).take(2);
    Deno.truncateSync(dir.at("file"), 15_000_000);
    assert.ok((await client.rest()).length < 15_000_000);
    assert.match((await server.outcomes.next()).message, /has shrunk/);

    await using replacing = sending(
      dir.at("file"),
      {},
      () => Deno.renameSync(dir.at("other"), dir.at("file")),
    );
    assert.equal(await exchange(replacing, "0 5\n"), "[]");
    assert.deepEqual(replacing.outcomes.all, [false]);
  },
);

Deno.test(
  "a client that takes no file is dropped, and holds no one up",
  needs("sendfile"),
  async () => {
    using dir = tempDir({ file: CONTENT });
    await using server = sending(dir.at("file"), { writeTimeout: 200 });
    using stalled = await Client.to(server);
    await (await stalled.send("0 20000000\n")).take(2);
    assert.equal((await exchange(server, "0 100\n")).length, 102);
    await server.outcomes.next();
    assert.match((await server.outcomes.next()).message, /writeTimeout/);
  },
);

Deno.test(
  "connections that end in mid-file leak no byte to those that get their numbers",
  needs("sendfile"),
  async () => {
    using dir = tempDir({ file: CONTENT });
    let turn = 0;
    await using server = sending(dir.at("file"), {}, (request) => {
      if (turn++ % 2) setTimeout(() => request.abort(), 0);
    });
    const leave = async () => {
      using client = await Client.to(server);
      await client.send("0 20000000\n");
      await client.take(70_000).catch(() => {});
    };
    const watch = async () => assert.equal(await exchange(server, ""), "");
    await Promise.all(
      [leave, watch, leave, watch, leave, watch].map(async (visit) => {
        for (let i = 0; i < 60; i++) await visit();
      }),
    );
    assert.deepEqual(server.errors.all, []);
  },
);

Deno.test(
  "a socket is not closed while a call has its number",
  needs("sendfile"),
  async () => {
    using dir = tempDir({ file: CONTENT });
    const states = new Events();
    await using server = serve(
      new ThreadingTCPServer({ port: 0 }, async ({ request }) => {
        using file = Deno.openSync(dir.at("file"));
        const isOpen = () =>
          Promise.try(() => request.setKeepAlive()).then(
            () => true,
            () => false,
          );
        const sent = request.sendFile({
          file,
          info: file.statSync(),
          path: dir.at("file"),
          start: 0,
          end: 100,
        });
        request.abort();
        states.push(await isOpen());
        await sent.catch(() => {});
        states.push(await isOpen());
      }, { [SENDFILE]: true }),
    );
    await exchange(server, "");
    assert.deepEqual([await states.next(), await states.next()], [true, false]);
  },
);

Deno.test(
  "only bytes that were sent just now are read without a thread",
  needs("sendfile"),
  async () => {
    using dir = tempDir({ file: CONTENT });
    const threaded = new Events();
    await using server = sending(
      dir.at("file"),
      {},
      (request) =>
        spyOn(
          request,
          "sendfileOnThread",
          (...args) => threaded.push(Number(args[3])),
        ),
    );
    let time = performance.now();
    performance.now = () => time;
    using _ = { [Symbol.dispose]: () => delete performance.now };
    for (const range of ["0 771", "0 771", "0 772"]) {
      assert.ok((await exchange(server, `${range}\n`)).length > 771);
    }
    time += 1100;
    // The library reads that clock again only once the date has changed.
    for (const date = Date.now(); Date.now() === date;);
    await exchange(server, "0 771\n");
    assert.deepEqual(threaded.all, [771, 772, 771]);
  },
);

Deno.test(
  "a socket is corked only while it sends a file",
  needs("sendfile"),
  async () => {
    using dir = tempDir({ file: CONTENT });
    const corks = [];
    await using server = sending(
      dir.at("file"),
      {},
      (request) =>
        spyOn(
          request,
          "setsockopt",
          (_fd, _level, _name, [value]) => corks.push(value),
        ),
    );
    await exchange(server, "0 5\n");
    assert.deepEqual(corks, [1, 0]);
  },
);
