import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { AsyncChat, Fifo, SimpleProducer } from "../../asynchat/mod.ts";
import { FileWrapper, loop } from "../../asyncore/mod.ts";
import { makeCertificate } from "../support/certificate.js";
import { listen } from "../support/channels.js";
import { bytes, Client, exchange, text } from "../support/client.js";
import {
  errorsOf,
  Events,
  eventually,
  SEEDED,
  settled,
  split,
} from "../support/fixtures.js";

/** Calls `onLine(chat, line)` at each terminator. */
class Lines extends AsyncChat {
  line = "";
  constructor(socket, map, onLine, terminator = "\n") {
    super(socket, map);
    this.onLine = onLine;
    this.setTerminator(terminator);
  }
  collectIncomingData(data) {
    this.line += text(data);
  }
  foundTerminator() {
    const { line } = this;
    this.line = "";
    return this.onLine(this, line);
  }
}

const chat = (onLine, options) =>
  listen((socket, map) => new Lines(socket, map, onLine), options);

async function cut(pieces, terminator, bufferSize = 65536) {
  const found = [];
  const file = new FileWrapper(ReadableStream.from(pieces));
  const lines = new Lines(file, undefined, (_, l) => found.push(l), terminator);
  lines.acInBufferSize = bufferSize;
  await loop();
  return [...found, lines.line];
}

Deno.test("terminators are found however the input is split", async () => {
  const unit = fc.constantFrom("a", "b", "\r");
  await fc.assert(
    fc.asyncProperty(
      fc.string({ unit, maxLength: 600, size: "max" }),
      fc.string({ unit, minLength: 1, maxLength: 5 }),
      fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 }),
      fc.integer({ min: 1, max: 400 }),
      async (input, terminator, sizes, bufferSize) => {
        const pieces = split(bytes(input), sizes);
        const found = await cut(pieces, bytes(terminator), bufferSize);
        assert.deepEqual(found, input.split(terminator));
      },
    ),
    SEEDED,
  );
});

Deno.test("the terminator search is linear in the input", async () => {
  const { toString } = Buffer.prototype;
  let scanned = 0;
  Buffer.prototype.toString = function (encoding, start, end) {
    if (start !== undefined) scanned += end - start;
    return toString.call(this, encoding, start, end);
  };
  try {
    const input = bytes("\r\n.\r".repeat(5000));
    for (const size of [1, 7, input.length]) {
      scanned = 0;
      await cut(split(input, [size]), "\r\n.\r\r\r");
      assert.ok(scanned > 0 && scanned <= 6 * input.length, `${scanned}`);
    }
  } finally {
    Buffer.prototype.toString = toString;
  }
});

Deno.test("the terminator can change in mid-stream", async () => {
  const steps = [3, "é", null];
  let last;
  await using server = chat((channel, line) => {
    last = channel;
    channel.push(`[${line}]`);
    channel.setTerminator(steps.shift());
  });
  const reply = await exchange(server, "a\nb\ncd\xc3\xa9e\nf");
  assert.equal(reply, "[a][b\nc][d]");
  assert.deepEqual([last.line, last.getTerminator()], ["e\nf", null]);
  assert.throws(() => last.setTerminator(-1), RangeError);
});

Deno.test("async hooks keep replies in order", async () => {
  await using server = chat(async (channel, line) => {
    await new Promise((resolve) => setTimeout(resolve, Number(line)));
    channel.push(line);
  });
  assert.equal(await exchange(server, "9\n1\n5\n"), "915");
});

Deno.test("data and every kind of producer go out in order", async () => {
  await using server = chat((channel) => {
    const reused = bytes("a");
    channel.push(reused);
    channel.pushWithProducer(new SimpleProducer("bcd", 2));
    channel.push(reused.fill(101));
    channel.pushWithProducer(["f", "", bytes("g")]);
    channel.pushWithProducer(async function* () {
      yield "h";
    }());
    channel.pushWithProducer(new Blob(["i"]).stream());
    reused.fill(0);
    channel.closeWhenDone();
  });
  using client = await Client.to(server);
  assert.equal(await (await client.send("\n\n")).rest(), "abcdefghi");
});

Deno.test("a half-closed peer gets a producer's whole output", async () => {
  await using server = chat((channel) =>
    channel.pushWithProducer(new SimpleProducer(new Uint8Array(9e6), 9000))
  );
  assert.equal((await exchange(server, "\n")).length, 9e6);
});

Deno.test("a producer is pulled as the socket drains, then ended", async () => {
  let pulled = 0, ended = false;
  await using server = chat((channel) =>
    channel.pushWithProducer(function* () {
      try {
        while (true) yield (pulled += 10_000, new Uint8Array(10_000));
      } finally {
        ended = true;
      }
    }())
  );
  const deaf = await (await Client.to(server)).send("\n");
  assert.ok(await settled(() => pulled) < 64 << 20);
  deaf.conn.close();
  await eventually(() => ended);
});

Deno.test("discardBuffers stops an endless producer", async () => {
  await using server = chat((channel, line) => {
    if (line === "go") {
      return channel.pushWithProducer({ more: () => "x".repeat(100_000) });
    }
    channel.discardBuffers();
    channel.push("end");
    channel.closeWhenDone();
  });
  using client = await (await Client.to(server)).send("go\n");
  await client.take(1);
  await client.send("stop\n");
  assert.ok((await client.rest()).endsWith("xend"));
});

Deno.test("a producer's failure and the hard cap are reported", async () => {
  const failures = new Events();
  await using server = chat((channel, line) => {
    failures.push(errorsOf(channel));
    channel.pushWithProducer({ more: () => Promise.reject(new Error("dry")) });
    channel.push("x".repeat(Number(line)));
  }, { maxOutputSize: 1000 });
  for (const [size, message] of [[1, /dry/], [1000, /maxOutputSize/]]) {
    assert.equal(await exchange(server, `${size}\n`), "");
    assert.match((await (await failures.next()).next()).error.message, message);
  }
});

Deno.test("a client can push and ask to close before it connects", async () => {
  const heard = new Events();
  await using server = chat((_, line) => heard.push(line));
  const client = new AsyncChat();
  client.createSocket();
  client.connect(server.addr);
  client.push("early\n");
  client.closeWhenDone();
  await loop();
  assert.equal(await heard.next(), "early");
});

Deno.test("a chat upgrades to TLS and forgets buffered input", async () => {
  const tls = await makeCertificate();
  await using server = chat((channel, line) => {
    channel.push(`${line} ${channel.secure}\n`);
    if (line === "tls") channel.startTls(tls);
  });
  using client = await (await Client.to(server)).send("tls\ninjected\n");
  assert.equal(await client.line(), "tls false\n");
  await client.startTls(tls);
  assert.equal(await (await client.send("hi\n")).line(), "hi true\n");
});

Deno.test("a fifo gives items back in order", () => {
  const fifo = new Fifo([1, 2]);
  fifo.push(3);
  assert.deepEqual([fifo.first(), fifo.length, fifo.isEmpty()], [1, 3, false]);
  const popped = [fifo.pop(), fifo.pop(), fifo.pop(), fifo.pop()];
  assert.deepEqual(popped, [[true, 1], [true, 2], [true, 3], [false, null]]);
});
