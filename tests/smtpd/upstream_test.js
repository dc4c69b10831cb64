// What a proxy makes of its upstream's limits, refusals and logins.
import assert from "node:assert/strict";
import { Courier } from "../../smtpd/_courier.ts";
import { MailmanProxy } from "../../smtpd/mod.ts";
import { bytes } from "../support/client.js";
import { Events, eventually } from "../support/fixtures.js";
import { inbox, proxyTo, SmtpClient } from "../support/smtp.js";
import { Sink, withoutTrace } from "../support/smtp_sink.js";

const MESSAGE = "Subject: a\r\n\r\ntext\r\n";
const LARGE = MESSAGE + `${"x".repeat(900)}\r\n`.repeat(9000);
const remoteAuth = { username: "ada", password: "hunter2" };
const offers = ["AUTH PLAIN XOAUTH2"];
const said = (sink, verb) =>
  sink.commands.filter((line) => line.startsWith(verb));

Deno.test("a refusal of the proxy for one recipient leaves the other served", async () => {
  const refusals = [];
  await using sink = new Sink({
    "RCPT TO:<a@test>": "554 5.7.1 Relay access denied",
  });
  await using proxy = proxyTo(sink, { onRefusal: (one) => refusals.push(one) });
  using client = await SmtpClient.to(proxy);
  assert.match(await client.deliver(MESSAGE, "a@test", "b@test"), /^250/);
  assert.deepEqual(sink.mail.all[0].to, ["<b@test>"]);
  const [{ step, argument, reply, reason }, ...others] = refusals;
  assert.deepEqual([step, argument, parseInt(reply), others], [
    "RCPT",
    "TO:<a@test>",
    451,
    [],
  ]);
  assert.match(reason, /554 5\.7\.1 Relay access denied/);
});

Deno.test("SIZE is passed on, and checked against the upstream's", async () => {
  await using sink = new Sink({ offers: ["SIZE 1000"] });
  await using proxy = proxyTo(sink);
  using client = await SmtpClient.to(proxy);
  const offer = (size) =>
    client.codes(`MAIL FROM:<> SIZE=${size}`, "RCPT TO:<a@test>", "RSET");
  assert.deepEqual(await offer(1001), [250, 552, 250]);
  assert.deepEqual(await offer(1000), [250, 250, 250]);
  assert.deepEqual(said(sink, "MAIL"), ["MAIL FROM:<> SIZE=1000"]);
  assert.match(await client.deliver(LARGE), /^552 5\.3\.4 .* 1000 bytes/);
  assert.match(await client.deliver(MESSAGE), /^250/);
  assert.equal(sink.mail.all.length, 1);
});

Deno.test("a refusal in the middle of a message is passed on", async () => {
  for (const refusal of ["552 5.3.4 Too large", "554 5.7.1 A virus"]) {
    await using sink = new Sink({
      offers: [],
      async DATA(_, client) {
        await client.send("354 Go on\r\n");
        await client.take(100_000);
        await client.send(`${refusal}\r\n`);
        return null;
      },
    });
    await using proxy = proxyTo(sink);
    using client = await SmtpClient.to(proxy);
    assert.equal(await client.deliver(LARGE), refusal);
  }
});

Deno.test("the reason for a failure in one chunk outlasts the next", async () => {
  const deliveries = new Events();
  await using sink = new Sink({ DATA: "530 Log in" });
  await using proxy = proxyTo(sink, {
    onDelivery: (one) => deliveries.push(one),
  });
  using client = await SmtpClient.to(proxy);
  await client.codes(
    "MAIL FROM:<>",
    "RCPT TO:<a@test>",
    `BDAT 100002\r\n${"x".repeat(100_000)}`,
  );
  await proxy.errors.next();
  assert.match(await client.ask("BDAT 0 LAST"), /^451/);
  assert.match((await deliveries.next()).reason, /530 Log in/);
});

Deno.test("senders wait their turn for a connection", async () => {
  await using sink = new Sink();
  await using proxy = proxyTo(sink, { maxRemoteConnections: 3 });
  const send = async (_, i) => {
    using client = await SmtpClient.to(proxy);
    if (i % 3 === 0) {
      await client.codes("MAIL FROM:<>", "RCPT TO:<a@test>", "RSET");
    }
    return parseInt(await client.deliver(MESSAGE));
  };
  const codes = await Promise.all(Array.from({ length: 10 }, send));
  assert.deepEqual(codes, Array(10).fill(250));
  assert.equal(sink.mail.all.length, 10);
  assert.ok(sink.connections.most <= 3);
  await eventually(() => sink.connections.open === 0);
});

Deno.test("an idle client keeps no one waiting, and a stalled one not for ever", async () => {
  await using sink = new Sink();
  await using proxy = proxyTo(sink, {
    maxRemoteConnections: 1,
    relayTimeout: 1500,
    enableDSN: true,
  });
  using idle = await SmtpClient.to(proxy);
  using other = await SmtpClient.to(proxy);
  await idle.deliver(MESSAGE);
  await other.codes(
    "MAIL FROM:<a@test>",
    "RCPT TO:<b@test> NOTIFY=SUCCESS",
    "DATA",
    ".",
  );
  assert.deepEqual(sink.mail.all.map(({ from }) => from), [
    "<from@test>",
    "<a@test>",
    "<>",
  ]);
  await other.codes("MAIL FROM:<>", "RCPT TO:<a@test>");
  assert.deepEqual(await idle.codes("MAIL FROM:<>", "RCPT TO:<a@test>"), [
    250,
    451,
  ]);
  assert.match(proxy.errors.all[0].error.message, /maxRemoteConnections/);
});

Deno.test("one login serves all the messages of a client", async () => {
  await using sink = new Sink({ offers, "RCPT TO:<no@test>": "550 No" });
  await using proxy = proxyTo(sink, { remoteAuth });
  using client = await SmtpClient.to(proxy);
  await client.deliver(MESSAGE);
  await client.codes("MAIL FROM:<>", "RCPT TO:<no@test>", "RSET");
  await client.deliver(MESSAGE);
  assert.deepEqual([sink.mail.all.length, said(sink, "AUTH").length], [2, 1]);
  await client.ask("QUIT");
  await eventually(() => sink.commands.at(-1) === "QUIT");
});

Deno.test("a kept connection that is no more use gives way to a new one", async () => {
  for (
    const second of [
      null,
      "421 Enough",
      "452 4.5.3 Too many messages",
      "530 Expired",
    ]
  ) {
    const MAIL = (_, client) =>
      client.isUsed ? second : void (client.isUsed = true);
    await using sink = new Sink({ MAIL });
    await using proxy = proxyTo(sink, { maxRemoteConnections: 1 });
    using client = await SmtpClient.to(proxy);
    for (let i = 0; i < 2; i++) {
      assert.match(await client.deliver(MESSAGE), /^250/);
    }
    assert.deepEqual([sink.connections.all, proxy.errors.all], [2, []]);
  }
});

Deno.test("a stop while the upstream is judging gives 421, and an unknown outcome", async () => {
  for (const [step, drainTimeout] of [[".", 200], [".", 0], ["RCPT", 200]]) {
    const [asked, logged] = [new Events(), []];
    const log = (one) => logged.push(one);
    await using sink = new Sink({
      [step]: (_, client) => (asked.push(), client.rest()),
    });
    await using proxy = proxyTo(sink, {
      drainTimeout,
      onDelivery: log,
      onRefusal: log,
    });
    using client = await SmtpClient.to(proxy);
    await client.send(
      `MAIL FROM:<>\r\nRCPT TO:<a@test>\r\nDATA\r\n${MESSAGE}.\r\n`,
    );
    await asked.next();
    await proxy[Symbol.asyncDispose]();
    assert.match(await client.rest(), /\n421 4\.3\.2 .*\r\n$/);
    assert.deepEqual(logged.map((one) => parseInt(one.reply ?? one.replies)), [
      421,
    ]);
    if (step === ".") assert.match(logged[0].reason, /outcome is unknown/);
    assert.deepEqual(proxy.errors.all, []);
  }
});

Deno.test("a proxy greets with a full name, the one it was given, or its address", async () => {
  const names = [["relay.test", "relay.test"], ["relay", "relay"], [
    undefined,
    "[127.0.0.1]",
  ]];
  const { hostname } = Deno;
  Deno.hostname = () => "localhost.localdomain";
  try {
    for (const [fqdn, expected] of names) {
      await using sink = new Sink();
      await using proxy = proxyTo(sink, { fqdn });
      using client = await SmtpClient.to(proxy);
      await client.deliver(MESSAGE);
      assert.equal(sink.commands[0], `EHLO ${expected}`);
    }
  } finally {
    Deno.hostname = hostname;
  }
});

Deno.test("XOAUTH2 asks for a token at each login", async () => {
  await using sink = new Sink({ offers });
  let count = 0;
  const token = () => Promise.resolve(`token${++count}`);
  await using proxy = proxyTo(sink, {
    remoteOAuth: { username: "ada@test", token },
  });
  for (let i = 0; i < 2; i++) {
    using client = await SmtpClient.to(proxy);
    assert.match(await client.deliver(MESSAGE), /^250/);
  }
  assert.deepEqual(
    said(sink, "AUTH XOAUTH2").map((line) => atob(line.slice(13))),
    [1, 2].map((i) => `user=ada@test\x01auth=Bearer token${i}\x01\x01`),
  );
});

Deno.test("a failed login is a 451 whose reason holds no secret", async () => {
  const oauth = (token) => ({ remoteOAuth: { username: "ada", token } });
  const cases = [
    [
      {
        AUTH: "334 eyJzdGF0dXMiOiI0MDEifQ==",
        "": "535 5.7.8 Bad token hunter2",
      },
      oauth(() => "hunter2"),
      /535 5\.7\.8 Bad token/,
    ],
    [
      { AUTH: (line) => `500 Unknown: ${line.slice(0, 25)}` },
      { remoteAuth },
      /Unknown: AUTH PLAIN \.\.\."/,
    ],
    [
      { offers: ["AUTH PLAIN"] },
      oauth(() => "hunter2"),
      /not offer AUTH XOAUTH2/,
    ],
    [{}, oauth(() => "hunter2\r\nQUIT"), /one word/],
    [{}, oauth(() => assert.fail("No network")), /No network/],
    [
      {},
      { ...oauth(() => new Promise(() => {})), relayTimeout: 1000 },
      /no token in time/,
    ],
  ];
  for (const [script, options, reason] of cases) {
    await using sink = new Sink({ offers, ...script });
    await using proxy = proxyTo(sink, options);
    using client = await SmtpClient.to(proxy);
    assert.deepEqual(await client.codes("MAIL FROM:<>", "RCPT TO:<a@test>"), [
      250,
      451,
    ]);
    const { message } = proxy.errors.all[0].error;
    assert.match(message, reason);
    assert.doesNotMatch(message, /hunter2|AGFkYQ/);
  }
});

Deno.test("a retry gives each list and each person one copy", async () => {
  const copies = [];
  let busy = ["b@test"];
  const processMessage = ({ rcptTos }) =>
    rcptTos.map((to) => busy.includes(to) ? "451 Later" : void copies.push(to));
  await using mailman = inbox({ lmtp: true, hooks: { processMessage } });
  await using upstream = inbox({ hooks: { processMessage } });
  await using proxy = proxyTo(upstream, {
    Proxy: MailmanProxy,
    mailmanAddress: mailman.serverAddress,
    lists: ["a@test", "b@test"],
  });
  const all = ["a@test", "b@test", "ada@test"];
  const send = async (message, recipients = all) => {
    using client = await SmtpClient.to(proxy);
    const code = parseInt(await client.deliver(message, ...recipients));
    return [code, ...copies.splice(0).sort()];
  };
  assert.deepEqual(await send(MESSAGE), [451, "a@test", "ada@test"]);
  assert.deepEqual(await send(`Received: again\r\n${MESSAGE}`), [451]);
  assert.deepEqual(await send(`${MESSAGE}other\r\n`), [
    451,
    "a@test",
    "ada@test",
  ]);
  busy = [];
  assert.deepEqual(await send(MESSAGE), [250, "b@test"]);
  assert.deepEqual(await send(`${MESSAGE}other\r\n`, ["a@test"]), [250]);
  assert.deepEqual(await send(MESSAGE), [250, ...all.toSorted()]);
});

Deno.test("a courier gives each recipient's own reply, and adds nothing", async () => {
  await using sink = new Sink({
    "RCPT TO:<a@test>": "554 Relay access denied",
  });
  const courier = new Courier({ remoteAddress: sink.serverAddress });
  const mail = {
    mailFrom: "",
    rcptTos: ["a@test", "b@test"],
    data: bytes("S: a\n\n.\n"),
  };
  const replies = await courier.send(mail);
  assert.deepEqual(replies.map(({ code }) => code), [554, 250]);
  assert.equal(sink.mail.all[0].wire, "S: a\r\n\r\n..\r\n");
  sink.script = { greeting: "554 Not you" };
  await assert.rejects(courier.send(mail), /Cannot relay .*Not you/);
});

Deno.test("a header that outlasts the first read is mended, and one without end refused", async () => {
  await using sink = new Sink();
  await using proxy = proxyTo(sink, { submission: true });
  using client = await SmtpClient.to(proxy);
  const fields = (count) => `X-Note: ${"x".repeat(90)}\r\n`.repeat(count);
  await client.deliver(
    `${fields(5000)}Bcc: a@test\r\nDate: x\r\nMessage-ID: y\r\n\r\n`,
  );
  assert.ok(
    withoutTrace(sink.mail.all[0].wire) ===
      `${fields(5000)}Date: x\r\nMessage-ID: y\r\n\r\n`,
  );
  assert.match(await client.deliver(fields(11_000)), /^552 .*header/);
});
