import assert from "node:assert/strict";
import { MaildirServer, SMTPChannel } from "../../smtpd/mod.ts";
import { text } from "../support/client.js";
import {
  errorsOf,
  Events,
  eventually,
  serve,
  settled,
  tempDir,
} from "../support/fixtures.js";
import { inbox, SmtpClient } from "../support/smtp.js";

const MIB = 1024 * 1024;
const BEGIN = ["MAIL FROM:<>", "RCPT TO:<a@test>"];

/** A server whose only hook is the streaming one. */
function streaming(processMessageStream, options) {
  const server = inbox({ ...options, hooks: { processMessageStream } });
  delete server.processMessage;
  return server;
}

/** One that records each piece of a body, and how it ended. */
function recording(options) {
  const seen = new Events();
  const server = streaming(async (_, body) => {
    try {
      for await (const piece of body) seen.push(text(piece));
      seen.push("end");
    } catch (error) {
      seen.push(error.message);
      throw error;
    }
  }, options);
  return Object.assign(server, { seen });
}

Deno.test("a streaming hook reads DATA and BDAT while they arrive", async () => {
  await using server = recording();
  using client = await SmtpClient.to(server);
  await client.begin();
  await client.send("..first");
  assert.equal(await server.seen.next(), ".first");
  assert.match(await client.ask("\r\n."), /^250/);
  await client.codes(...BEGIN, "BDAT 3\r\na");
  await eventually(() => server.seen.all.at(-1) === "a\r\n");
  assert.match(await client.ask("BDAT 0 LAST"), /^250/);
  assert.equal(server.seen.all.join(""), ".first\r\nenda\r\nend");
});

Deno.test("the sender waits while the hook does not read", async () => {
  const gate = Promise.withResolvers();
  await using server = streaming(async ({ rcptTos }, body) => {
    await gate.promise;
    return `250 ${rcptTos} ${(await new Response(body).bytes()).length}`;
  }, { dataSizeLimit: 0 });
  using client = await SmtpClient.to(server);
  await client.begin();
  let sent = 0;
  const piece = new Uint8Array(MIB).fill(97);
  const sending = (async () => {
    for (; sent < 48; sent++) await client.send(piece);
  })();
  assert.ok(await settled(() => sent) < 48);
  gate.resolve();
  await sending;
  assert.equal(await client.ask("\r\n."), `250 2.0.0 to@test ${48 * MIB + 2}`);
});

Deno.test("a stream fails if its message is cut off, reset or too large", async () => {
  await using server = recording({ dataSizeLimit: 10 });
  const failure = async () => {
    while (true) {
      const seen = await server.seen.next();
      if (/^The|^end/.test(seen)) return seen;
    }
  };
  using client = await SmtpClient.to(server);
  await client.codes(...BEGIN, "BDAT 2\r\n", "RSET");
  assert.match(await failure(), /cut off/);
  await client.begin();
  await client.send("more than ten bytes");
  assert.match(await failure(), /dataSizeLimit/);
  assert.deepEqual(await client.codes("\r\n.", "NOOP"), [552, 250]);
  await client.begin();
  await client.send("half\r\n");
  await client.conn.closeWrite();
  assert.match(await failure(), /cut off/);
  assert.equal(await client.rest(), "");
  assert.deepEqual(server.errors.all, []);
});

Deno.test("a hook that is done early gives one reply, after the end", async () => {
  const hooks = [
    [() => "550 No", 550],
    [(_, body) => body.cancel(), 250],
    [(_, body) => body.getReader().read().then(() => false), 554],
    [() => assert.fail("broken"), 451],
  ];
  for (const [hook, code] of hooks) {
    await using server = streaming(hook, { dataSizeLimit: MIB });
    using client = await SmtpClient.to(server);
    await client.begin();
    const body = "QUIT\r\n".repeat(100_000);
    assert.deepEqual(await client.codes(`${body}.`, "VRFY a"), [code, 252]);
    assert.match(await client.deliver(body + body), /^552/);
    assert.equal(server.errors.all.length, code === 451 ? 2 : 0);
  }
});

Deno.test("a reader that outlives its hook can't take a part for the whole", async () => {
  const reads = new Events();
  await using server = streaming((_, body) => {
    new Response(body).text().catch((error) => reads.push(error));
  });
  using client = await SmtpClient.to(server);
  await client.deliver("x\r\n");
  assert.match((await reads.next()).message, /returned before the end/);
});

Deno.test("a Maildir takes a message as it comes, and keeps no half", async () => {
  using dir = tempDir();
  const options = { directory: dir.path, map: new Map(), maxBufferedSize: 1 };
  const server = serve(new MaildirServer({ port: 0 }, options));
  const errors = errorsOf(server);
  {
    await using _ = server;
    using client = await SmtpClient.to(server);
    assert.match(await client.deliver("whole\r\n"), /^250/);
    await client.begin();
    await client.send("half");
    await eventually(() =>
      dir.list("tmp").some((name) => dir.read(`tmp/${name}`).endsWith("half"))
    );
  }
  assert.deepEqual([dir.list("tmp"), errors.all], [[], []]);
  assert.equal(dir.list("new").length, 1);
});

Deno.test("a subclass may read the stream too, or pass on another", async () => {
  const copies = [];
  class Teeing extends MaildirServer {
    async processMessageStream(envelope, body) {
      const [mine, theirs] = this.wrap(body).tee();
      await super.processMessageStream(envelope, theirs);
      copies.push(await new Response(mine).text());
    }
  }
  using dir = tempDir();
  const options = { directory: dir.path, map: new Map() };
  await using server = serve(new Teeing({ port: 0 }, options));
  using client = await SmtpClient.to(server);
  const wraps = [
    (body) => body,
    (body) => body.pipeThrough(new TransformStream()),
  ];
  for (server.wrap of wraps) await client.deliver("both\r\n");
  assert.deepEqual(copies, ["both\r\n", "both\r\n"]);
  for (const name of dir.list("new")) {
    assert.match(dir.read(`new/${name}`), /both/);
  }
});

Deno.test("a subclass of a streaming server still gets the whole message", async () => {
  class Upper extends MaildirServer {
    processMessage(envelope) {
      const data = envelope.data.map((byte) => byte === 97 ? 65 : byte);
      return super.processMessage({ ...envelope, data });
    }
  }
  class Recalling extends MaildirServer {
    channelClass = class extends SMTPChannel {
      smtp_NOOP() {
        this.reply(`250 ${this.receivedData}`);
      }
    };
  }
  const cases = [[Upper, "A", "OK"], [Recalling, "a", "a"]];
  for (const [Server, stored, recalled] of cases) {
    using dir = tempDir();
    const options = { directory: dir.path, map: new Map() };
    await using server = serve(new Server({ port: 0 }, options));
    using client = await SmtpClient.to(server);
    await client.deliver("a\r\n");
    assert.equal(dir.read(`new/${dir.list("new")[0]}`).at(-3), stored);
    assert.equal(await client.ask("NOOP"), `250 2.0.0 ${recalled}`);
  }
});

Deno.test("buffered messages share a budget, which comes back", async () => {
  const calls = new Events();
  await using server = inbox({ maxBufferedSize: 100, dataSizeLimit: 90 });
  const body = `${"x".repeat(58)}\r\n`;
  using first = await SmtpClient.to(server);
  using second = await SmtpClient.to(server);
  server.processMessage = () => new Promise((done) => calls.push(done));
  const held = first.deliver(body);
  const finish = await calls.next();
  server.processMessage = () => {};
  assert.match(await second.deliver(body), /^452 4\.3\.1/);
  finish();
  assert.match(await held, /^250/);
  assert.match(await second.deliver(body), /^250/);

  assert.match(await first.deliver(body + body), /^552/);
  await first.codes(...BEGIN, `BDAT 60\r\n${body}RSET`);
  await first.reply();
  await first.begin();
  await first.send(body);
  await first.conn.closeWrite();
  await first.rest();
  assert.match(await second.deliver(body), /^250/);
});

Deno.test("an idle connection holds no old message", async () => {
  let channel;
  await using server = inbox({
    hooks: {
      verifyConnection: (given) => void (channel = given),
      processMessage: () => `250 ${channel.receivedData}`,
    },
  });
  using client = await SmtpClient.to(server);
  assert.equal(await client.deliver("old\r\n"), "250 2.0.0 old");
  assert.equal(channel.receivedData, "");
});

Deno.test("onDelivery hears of each message, taken or not", async () => {
  const heard = [];
  await using server = inbox({
    dataSizeLimit: 5,
    onDelivery({ envelope, size, replies }) {
      heard.push([envelope.rcptTos, size, replies.map(parseFloat)]);
      throw new Error("a broken log");
    },
  });
  using client = await SmtpClient.to(server);
  assert.match(await client.deliver("x\r\n"), /^250/);
  await client.deliver("large\r\n", "a@test");
  assert.deepEqual(heard, [[["to@test"], 3, [250]], [["a@test"], 7, [552]]]);
  assert.equal((await server.errors.next()).error.message, "a broken log");
});
