import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { setTimeout as sleep } from "node:timers/promises";
import * as fc from "fast-check";
import { FrameParser } from "../../_internal/http/websocket_frames.ts";
import {
  BaseHTTPRequestHandler,
  HTTPServer,
  ThreadingHTTPServer,
  upgradeWebSocket,
} from "../../http_server/mod.ts";
import { bytes, exchange, text } from "../support/client.js";
import {
  errorsOf,
  Events,
  SEEDED,
  serve,
  settled,
  split,
} from "../support/fixtures.js";
import { frame, opening, openWebSocket } from "../support/websocket.js";

const echo = (socket) =>
  void (socket.onmessage = ({ data }) => socket.send(data));
const close = (code, reason = "") =>
  frame(0x88, String.fromCharCode(code >> 8, code & 255) + reason);

function serving(
  use = echo,
  options = {},
  serverOptions = {},
  Server = ThreadingHTTPServer,
) {
  const closes = new Events();
  class Handler extends BaseHTTPRequestHandler {
    async do_GET() {
      const socket = await upgradeWebSocket(this, options);
      socket.onclose = ({ code, reason, wasClean }) =>
        closes.push([code, reason, wasClean]);
      await use(socket);
    }
    do_POST = this.do_GET;
  }
  const server = serve(
    new Server({ port: 0 }, Handler, { quiet: true, ...serverOptions }),
  );
  return Object.assign(server, { closes, errors: errorsOf(server) });
}

Deno.test("a WebSocket outlives do_GET, echoes each size, answers pings and closes cleanly", async () => {
  await using server = serving(echo, { protocols: ["b", "a"] });
  using client = await openWebSocket(server, {
    fields: { "Sec-WebSocket-Protocol": "a, b" },
    early: frame(0x81, "early"),
  });
  assert.match(client.head, /^HTTP\/1\.1 101 /);
  assert.match(
    client.head,
    /Sec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK\+xOo=\r\nSec-WebSocket-Protocol: b\r/,
  );
  assert.deepEqual(await client.frame(), [0x81, "early"]);
  for (const size of [0, 125, 126, 65535, 65536, 300_000]) {
    await client.send(frame(0x82, "\xff".repeat(size)));
    assert.deepEqual(await client.frame(), [0x82, "\xff".repeat(size)]);
  }
  await client.send(
    frame(0x01, "\xef\xbb\xbf\xc3") + frame(0x89, "ping") +
      frame(0x80, "\xa9") + close(4000, "bye"),
  );
  assert.deepEqual([await client.frame(), await client.frame()], [[
    0x8a,
    "ping",
  ], [0x81, "\xef\xbb\xbf\xc3\xa9"]]);
  assert.equal(await client.closeCode(), 4000);
  assert.equal(await client.rest(), "");
  assert.deepEqual(await server.closes.next(), [4000, "bye", true]);
});

Deno.test("a bad handshake gets the status that the RFC names", async () => {
  await using server = serving();
  const cases = [
    [opening({ "Upgrade": "" }), /^HTTP\S+ 426 .*Upgrade: websocket/s],
    [
      opening({ "Sec-WebSocket-Version": "8" }),
      /^HTTP\S+ 426 .*Sec-WebSocket-Version: 13/s,
    ],
    [opening({ "Sec-WebSocket-Key": "c2hvcnQ=" }), /^HTTP\S+ 400 /],
    [opening({ "Connection": "close" }), /^HTTP\S+ 400 /],
    [opening({ "Content-Length": "1" }) + "x", /^HTTP\S+ 400 /],
    [opening({}, "GET / HTTP/1.0"), /^HTTP\S+ 400 /],
    [opening({}, "POST / HTTP/1.1"), /^HTTP\S+ 405 /],
  ];
  for (const [request, reply] of cases) {
    assert.match(await exchange(server, request), reply);
  }
  assert.deepEqual(server.errors.all, []);
});

Deno.test("a bad frame gets the close code that the RFC names", async () => {
  await using server = serving(echo, { maxMessageSize: 200 });
  const cases = [
    [frame(0x81, "a", { mask: "" }), 1002],
    [frame(0xc1, "a"), 1002],
    [frame(0x83), 1002],
    [frame(0x8b), 1002],
    [frame(0x80, "a"), 1002],
    [frame(0x01, "a") + frame(0x81, "b"), 1002],
    [frame(0x09), 1002],
    [frame(0x89, "a".repeat(126)), 1002],
    [frame(0x88, "\x03"), 1002],
    [close(1005), 1002],
    [close(1000, "\xff"), 1007],
    [frame(0x81, "\xed\xa0\x80"), 1007],
    // Neither payload is sent: the announcement is enough.
    [frame(0x82, "", { size: 2 ** 40 }), 1009],
    [frame(0x02, "a".repeat(150)) + frame(0x80, "", { size: 51 }), 1009],
  ];
  for (const [early, code] of cases) {
    using client = await openWebSocket(server, { early });
    assert.equal(await client.closeCode(), code, JSON.stringify(early));
    assert.equal((await server.closes.next())[2], false);
  }
  assert.deepEqual(server.errors.all, []);
});

Deno.test("a stop closes with 1001, and a one-at-a-time server serves others meanwhile", async () => {
  await using server = serving(echo, {}, {}, HTTPServer);
  using first = await openWebSocket(server);
  using second = await openWebSocket(server);
  await server.shutdown();
  for (const client of [first, second]) {
    assert.equal(await client.closeCode(), 1001);
    await client.send(close(1001));
    assert.deepEqual(await server.closes.next(), [1001, "", true]);
  }
});

Deno.test("a silent client is pinged, and dropped if it doesn't answer", async () => {
  await using server = serving(echo, { pingInterval: 200 });
  using client = await openWebSocket(server);
  assert.deepEqual(await client.frame(), [0x89, ""]);
  await client.send(frame(0x8a));
  assert.equal(await client.rest(), "\x89\x00");
  assert.deepEqual(await server.closes.next(), [1006, "", false]);
});

Deno.test("what a listener or do_GET throws reaches handleError, and closes with 1011", async () => {
  const fail = () => assert.fail("Broken");
  const uses = [
    (socket) => void (socket.onmessage = fail),
    (socket) => socket.addEventListener("message", () => Promise.try(fail)),
    fail,
  ];
  for (const use of uses) {
    await using server = serving(use);
    using client = await openWebSocket(server, { early: frame(0x81, "a") });
    assert.equal(await client.closeCode(), 1011);
    assert.match((await server.errors.next()).error.message, /Broken/);
  }
});

Deno.test("messages wait for a listener, and reading pauses while listeners are behind", async () => {
  const [setUp, go] = [Promise.withResolvers(), Promise.withResolvers()];
  const seen = new Events();
  await using server = serving(async (socket) => {
    await setUp.promise;
    socket.onmessage = ({ data }) => (seen.push(data), go.promise);
  }, { maxPendingMessages: 2 });
  using client = await openWebSocket(server, {
    early: frame(0x89) + [..."abcde"].map((one) => frame(0x81, one)).join(""),
  });
  await client.frame();
  setUp.resolve();
  await seen.next();
  assert.equal(await settled(() => seen.all.length), 2);
  go.resolve();
  await client.send(close(1000));
  await server.closes.next();
  assert.equal(seen.all.join(""), "abcde");
});

Deno.test("an awaited send waits for a slow client, and unawaited ones drop it", async () => {
  let sent = 0;
  await using patient = serving(async (socket) => {
    for (; socket.readyState === socket.OPEN; sent++) {
      await socket.send(new Uint8Array(65536));
    }
  });
  using _slow = await openWebSocket(patient);
  assert.ok(await settled(() => sent) < 300);

  await using hasty = serving(
    (socket) => {
      for (let i = 0; i < 40; i++) socket.send(new Uint8Array(65536));
    },
    {},
    { maxOutputSize: 1_000_000 },
  );
  using _dropped = await openWebSocket(hasty).catch(() => undefined);
  assert.equal((await hasty.closes.next())[0], 1006);
  assert.match((await hasty.errors.next()).error.message, /maxOutputSize/);
});

Deno.test("a fetch function upgrades as under Deno.serve, and a Blob keeps its place", async () => {
  const closes = new Events();
  await using server = serve(
    new ThreadingHTTPServer({ port: 0 }, (request) => {
      const { socket, response } = upgradeWebSocket(request);
      assert.throws(() => socket.send("early"), /wait for onopen/);
      socket.onclose = ({ code }) => closes.push(code);
      socket.onopen = () => {
        socket.send(new Blob(["blob"]));
        socket.send(socket.url);
        socket.close(3000);
      };
      return request.headers.has("origin")
        ? new Response(null, { status: 403 })
        : response;
    }, { quiet: true }),
  );
  assert.match(
    await exchange(server, opening({ Origin: "null" })),
    /^HTTP\S+ 403 /,
  );
  assert.equal(await closes.next(), 1006);
  assert.match(
    await exchange(server, opening({ Upgrade: "" })),
    /^HTTP\S+ 426 /,
  );
  using client = await openWebSocket(server);
  assert.doesNotMatch(client.head, /content-length/i);
  assert.deepEqual([await client.frame(), await client.frame()], [[
    0x82,
    "blob",
  ], [0x81, "ws://x/chat?a"]]);
  assert.equal(await client.closeCode(), 3000);
  assert.throws(
    () => upgradeWebSocket(new Request("http://x/")),
    /Deno\.upgradeWebSocket/,
  );
});

Deno.test("what a client sent before it left is delivered, though the answers fail", async () => {
  const gone = Promise.withResolvers();
  let count = 0;
  await using server = serving((socket) => {
    socket.onmessage = async () => {
      await gone.promise;
      await socket.send(`${++count}`);
      await sleep(1);
    };
  }, { maxPendingMessages: 1 });
  const client = await openWebSocket(server, {
    early: frame(0x81, "a").repeat(50) + close(1000),
  });
  client.conn.close();
  gone.resolve();
  assert.deepEqual([(await server.closes.next())[0], count], [1000, 50]);
});

Deno.test("a handler that only sends still answers a ping and a close, and can't spin after it", async () => {
  let hasTurned = false;
  await using server = serving(async (socket) => {
    while (socket.readyState === socket.OPEN) await sleep(5);
    setTimeout(() => hasTurned = true);
    for (let i = 0; i < 100_000 && !hasTurned; i++) {
      await socket.send("dropped");
    }
    assert.ok(hasTurned);
  }, { headers: { "Set-Cookie": "a=b" } });
  using client = await openWebSocket(server, {
    early: frame(0x81, "hello") + frame(0x89) + close(1000),
  });
  assert.match(client.head, /set-cookie: a=b/i);
  assert.deepEqual(await client.frame(), [0x8a, ""]);
  assert.equal(await client.closeCode(), 1000);
  await server.closes.next();
  assert.deepEqual(server.errors.all, []);
});

Deno.test("pings drop a frozen client that gets ticks, and not one that is reading", async () => {
  await using ticking = serving(async (socket) => {
    while (socket.readyState === socket.OPEN) {
      await socket.send("tick").then(() => sleep(10));
    }
  }, { pingInterval: 100 });
  using _frozen = await openWebSocket(ticking);
  assert.equal((await ticking.closes.next())[0], 1006);

  await using sending = serving(
    (socket) => socket.send(new Uint8Array(3_000_000)),
    { pingInterval: 200 },
  );
  using slow = await openWebSocket(sending);
  for (let i = 0; i < 20; i++) await slow.take(50_000).then(() => sleep(50));
  assert.deepEqual(sending.closes.all, []);
});

Deno.test("a stopping server waits for a listener that is running", async () => {
  const steps = new Events();
  const server = serving((socket) => {
    socket.onmessage = () => (steps.push("started"),
      sleep(100).then(() => steps.push("saved")));
  });
  const client = await openWebSocket(server, { early: frame(0x81, "a") });
  await steps.next();
  client.conn.close();
  await server[Symbol.asyncDispose]();
  assert.deepEqual(steps.all, ["started", "saved"]);
});

function parse(pieces) {
  const parser = new FrameParser(100_000);
  const input = {
    block: new Uint8Array(),
    start: 0,
    end: 0,
    skip: (size) => input.start += size,
  };
  const results = [];
  try {
    for (const piece of pieces) {
      const block = Buffer.concat([
        input.block.subarray(input.start),
        bytes(piece),
      ]);
      Object.assign(input, {
        block: new Uint8Array(block),
        start: 0,
        end: block.length,
      });
      for (let one; (one = parser.next(input));) {
        results.push([
          one.type,
          typeof one.data === "object" ? text(one.data) : one.data ?? one.code,
        ]);
      }
    }
  } catch (error) {
    assert.equal(error.name, "FrameError");
    results.push(error.code);
  }
  return results;
}

const sizes = fc.array(fc.integer({ min: 1, max: 300 }), { minLength: 1 });

Deno.test("messages come out whole, however they are fragmented, masked and split", async () => {
  const message = fc.tuple(
    fc.oneof(
      fc.string({ unit: "binary", maxLength: 200, size: "max" }),
      fc.uint8Array({ maxLength: 400, size: "max" }),
    ),
    sizes,
    fc.uint8Array({ minLength: 4, maxLength: 4 }),
  );
  await fc.assert(
    fc.property(fc.array(message), sizes, (messages, cuts) => {
      const expected = [];
      const wire = messages.flatMap(([data, fragmentSizes, mask]) => {
        const isText = typeof data === "string";
        const fragments = [
          ...split(text(Buffer.from(data)), fragmentSizes),
          "",
        ];
        expected.push(...fragments.map(() => ["ping", "p"]), [
          "message",
          isText ? data : text(data),
        ]);
        return fragments.map((part, i) =>
          frame(0x89, "p") +
          frame(
            (i === fragments.length - 1 ? 0x80 : 0) |
              (i > 0 ? 0 : isText ? 1 : 2),
            part,
            { mask: text(mask) },
          )
        );
      }).join("");
      assert.deepEqual(parse(split(wire, cuts)), expected);
    }),
    SEEDED,
  );
});

Deno.test("damaged frames give the same result whole and in pieces", async () => {
  const wire = frame(0x01, "ab") + frame(0x89, "p") +
    frame(0x80, "c".repeat(130)) + close(1000, "x");
  const damage = fc.array(fc.tuple(fc.nat(wire.length - 1), fc.nat(255)), {
    minLength: 1,
    maxLength: 8,
  });
  await fc.assert(
    fc.property(damage, sizes, (changes, cuts) => {
      const damaged = bytes(wire);
      for (const [at, byte] of changes) damaged[at] = byte;
      assert.deepEqual(
        parse(split(text(damaged), cuts)),
        parse([text(damaged)]),
      );
    }),
    SEEDED,
  );
});
