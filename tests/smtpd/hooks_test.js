import assert from "node:assert/strict";
import { DebuggingServer, SMTPChannel } from "../../smtpd/mod.ts";
import { captureConsole, Events, serve } from "../support/fixtures.js";
import { inbox, SmtpClient } from "../support/smtp.js";

const later = (value) =>
  new Promise((resolve) => setTimeout(resolve, 0, value));

Deno.test("async hooks decide, and pipelined replies keep their order", async () => {
  await using server = inbox({
    hooks: {
      verifySender: (address) => later(address !== "spam@test"),
      verifyRecipient: (address) =>
        address === "slow@test" ? later("450 Busy") : address !== "no@test",
    },
  });
  using client = await SmtpClient.to(server);
  const codes = await client.codes(
    "MAIL FROM:<spam@test>",
    "MAIL FROM:<ham@test>",
    "RCPT TO:<slow@test>",
    "RCPT TO:<no@test>",
    "RCPT TO:<yes@test>",
    "DATA",
    ".",
  );
  assert.deepEqual(codes, [550, 250, 450, 550, 250, 354, 250]);
  assert.deepEqual((await server.mail.next()).rcptTos, ["yes@test"]);
});

Deno.test("a refused connection gets its reply, and after a 554 may only QUIT", async () => {
  const verdicts = [() => later(false), () => "421 Busy", () => assert.fail()];
  await using server = inbox({
    hooks: { verifyConnection: () => verdicts.shift()() },
  });
  for (const code of [554, 421, 421]) {
    using client = await SmtpClient.to(server, null);
    assert.equal(parseInt(client.greeting), code);
    if (code === 554) {
      const codes = await client.codes("EHLO x", "MAIL FROM:<>", "QUIT");
      assert.deepEqual(codes, [503, 503, 221]);
    } else await client.send("NOOP\r\n");
    assert.equal(await client.rest(), "");
  }
  assert.equal(server.errors.all.length, 1);
});

Deno.test("the reply waits for processMessage, and others don't", async () => {
  const calls = new Events();
  await using server = inbox({
    hooks: { processMessage: () => new Promise((done) => calls.push(done)) },
  });
  using client = await SmtpClient.to(server);
  const reply = client.deliver("x\r\n");
  const finish = await calls.next();
  using other = await SmtpClient.to(server);
  assert.equal(
    await Promise.race([reply, other.ask("VRFY x").then(() => 0)]),
    0,
  );
  finish();
  assert.equal(await reply, "250 2.0.0 OK");
});

Deno.test("a throw gives 451 without its text, and reaches handleError", async () => {
  await using server = inbox();
  using client = await SmtpClient.to(server);
  const secret = new Error("secret");
  const failures = [() => Promise.reject(secret), () => assert.fail(secret)];
  for (server.processMessage of failures) {
    assert.match(await client.deliver(""), /^451 4\.3\.0 (?!.*secret)/);
    const { error, peer } = await server.errors.next();
    assert.deepEqual([error, peer.port], [secret, client.conn.localAddr.port]);
  }
  server.verifySender = failures[0];
  assert.deepEqual(await client.codes("MAIL FROM:<>", "NOOP"), [451, 250]);
});

Deno.test("a hook's reply is one reply, with an enhanced code", async () => {
  await using server = inbox();
  using client = await SmtpClient.to(server);
  const cases = [
    ["550 Too many", "550 5.0.0 Too many"],
    ["452 4.2.2 Full\r\n", "452 4.2.2 Full"],
    ["250", "250 2.0.0"],
    ["550 No\r\n250 OK", "550 5.0.0 No 250 OK"],
    ["550 No\r550 OK\x1b", "550 5.0.0 No 550 OK"],
    ["550-One\n550 Two", "550-5.0.0 One\n550 5.0.0 Two"],
    ["550-Unfinished", "550 5.0.0 Unfinished"],
    [false, "554 5.7.1 Message refused"],
    [["550 No"], "550 5.0.0 No"],
    ["fine", "451 4.3.0 Local error, try again later"],
    ["354 More", "451 4.3.0 Local error, try again later"],
  ];
  for (const [verdict, reply] of cases) {
    server.processMessage = () => verdict;
    assert.equal(await client.deliver(""), reply);
  }
});

Deno.test("recipients, command length and errors are limited", async () => {
  await using server = inbox({
    maxRecipients: 2,
    maxErrors: 3,
    maxCommandLength: 20,
  });
  using client = await SmtpClient.to(server);
  const rcpt = "RCPT TO:<a@test>";
  assert.deepEqual(
    await client.codes("MAIL FROM:<>", rcpt, rcpt, rcpt, "DATA", "."),
    [250, 250, 250, 452, 354, 250],
  );
  const noop = (size) => "NOOP ".padEnd(size, "x");
  assert.deepEqual(
    await client.codes(noop(20), noop(21), "X", "X"),
    [250, 500, 500, 500],
  );
  assert.equal(await client.rest(), "421 4.7.0 Too many errors\r\n");
});

Deno.test("a browser's POST can't go on to deliver mail", async () => {
  await using server = inbox();
  using client = await SmtpClient.to(server, null);
  await client.send("POST / HTTP/1.1\r\nHost: x\r\n\r\nHELO x\r\n");
  assert.match(await client.rest(), /^500 .*\r\n421 .*\r\n$/);
});

Deno.test("an idle client gets 421, in a message too", async () => {
  await using server = inbox({ readTimeout: 300 });
  using idle = await SmtpClient.to(server);
  using stalled = await SmtpClient.to(server);
  await stalled.begin();
  for (const client of [idle, stalled]) {
    assert.match(await client.rest(), /^421 4\.4\.2 [^\n]*\n$/);
  }
  assert.deepEqual([server.mail.all, server.errors.all], [[], []]);
});

Deno.test("on shutdown idle clients get 421, and a transaction finishes", async () => {
  const controller = new AbortController();
  const server = inbox({ signal: controller.signal });
  using idle = await SmtpClient.to(server);
  using busy = await SmtpClient.to(server);
  using silent = await SmtpClient.to(server);
  await busy.codes("MAIL FROM:<>");
  await silent.begin();
  controller.abort();
  assert.match(await idle.rest(), /^421 4\.3\.2/);
  assert.deepEqual(
    await busy.codes("RCPT TO:<a@test>", "DATA", ".", "MAIL FROM:<>"),
    [250, 354, 250, 421],
  );
  assert.match(await silent.ask("."), /^250/);
  assert.match(await silent.rest(), /^421 4\.3\.2/);
  await server.serveForever();
  assert.equal(server.mail.all.length, 2);
});

Deno.test("a transaction that outlasts the drain is dropped", async () => {
  const server = inbox({ drainTimeout: 20 });
  using client = await SmtpClient.to(server);
  await client.begin();
  await server[Symbol.asyncDispose]();
  assert.equal(await client.rest(), "");
});

Deno.test("DebuggingServer prints mail, but no control sequence", async () => {
  using printed = captureConsole("log");
  await using server = serve(
    new DebuggingServer({ port: 0 }, { map: new Map() }),
  );
  using client = await SmtpClient.to(server);
  await client.deliver("S: %s\r\n\r\n\t\x1b[2J\r\xc2\x9b\x07 \xc3\xa9\r\n");
  assert.deepEqual((await printed.next()).split("\n").slice(2, -1), [
    "X-MailFrom: <from@test>",
    "X-RcptTo: <to@test>",
    "S: %s",
    "",
    "\t\\x1b[2J\\x0d\\x9b\\x07 é",
  ]);
});

Deno.test("replies keep their order though overrides drop the promise of super", async () => {
  class Careless extends SMTPChannel {
    foundTerminator() {
      super.foundTerminator();
    }
    smtp_RCPT(argument) {
      super.smtp_RCPT(argument);
    }
  }
  const verdicts = {
    bad: () => later(null),
    broken: () => later().then(assert.fail),
    good() {},
  };
  await using server = inbox({
    hooks: {
      channelClass: Careless,
      verifyRecipient: (name) => verdicts[name](),
    },
  });
  using client = await SmtpClient.to(server);
  const rcpts = Object.keys(verdicts).map((name) => `RCPT TO:<${name}>`);
  assert.deepEqual(await client.codes("MAIL FROM:<>", ...rcpts), [
    250,
    550,
    451,
    250,
  ]);
});

Deno.test("a delivery starts the count of errors again", async () => {
  await using server = inbox({ maxErrors: 2 });
  using client = await SmtpClient.to(server);
  for (let i = 0; i < 3; i++) {
    await client.ask("X");
    assert.match(await client.deliver(""), /^250/);
  }
});
