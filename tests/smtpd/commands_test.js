import assert from "node:assert/strict";
import { loop } from "../../asyncore/mod.ts";
import { SMTPChannel, SMTPServer } from "../../smtpd/mod.ts";
import { needs } from "../support/capabilities.js";
import { bytes, text } from "../support/client.js";
import { hasIpv6, tempDir } from "../support/fixtures.js";
import { inbox, SmtpClient } from "../support/smtp.js";

Deno.test("a message arrives with its whole envelope", async () => {
  await using server = inbox({ enableDSN: true });
  using client = await SmtpClient.to(server);
  assert.equal(client.greeting, "220 mx.test ESMTP");
  const codes = await client.codes(
    "mail from: <a=b+c@test> size=10 Auth=<> body=8bitmime envid=AbC",
    "rcpt to:<x@test> notify=Success,Failure ORCPT=rfc822;Mixed@test",
    "RCPT TO:<y@test>",
    "data",
    "Subject: hi\r\n\r\nbody\r\n.",
  );
  assert.deepEqual(codes, [250, 250, 250, 354, 250]);
  assert.deepEqual(await server.mail.next(), {
    peer: { hostname: "127.0.0.1", port: client.conn.localAddr.port },
    greeting: "client.test",
    user: undefined,
    secure: false,
    mailFrom: "a=b+c@test",
    rcptTos: ["x@test", "y@test"],
    mailOptions: ["SIZE=10", "AUTH=<>", "BODY=8bitmime", "ENVID=AbC"],
    rcptOptions: [["NOTIFY=Success,Failure", "ORCPT=rfc822;Mixed@test"], []],
    data: bytes("Subject: hi\r\n\r\nbody\r\n"),
  });
});

Deno.test("EHLO offers what the options allow", async () => {
  const offers = async (options) => {
    await using server = inbox(options);
    using client = await SmtpClient.to(server);
    return client.hello.split("\n").slice(1).map((line) => line.slice(4))
      .join();
  };
  const always = "PIPELINING,ENHANCEDSTATUSCODES,CHUNKING";
  assert.equal(await offers(), `SIZE 33554432,8BITMIME,${always},HELP`);
  assert.equal(
    await offers({ dataSizeLimit: null, decodeData: true, enableDSN: true }),
    `SIZE,${always},DSN,HELP`,
  );
  assert.match(await offers({ enableSMTPUTF8: true }), /SMTPUTF8/);
});

Deno.test("the addresses that real senders write are accepted", async () => {
  await using server = inbox();
  using client = await SmtpClient.to(server);
  const forms = {
    '<"john \\" > doe"@test>': '"john \\" > doe"@test',
    "<a@[127.0.0.1]>": "a@[127.0.0.1]",
    "<a@[IPv6:::1]>": "a@[IPv6:::1]",
    "<Postmaster>": "Postmaster",
    " postmaster": "postmaster",
    "bare@test ": "bare@test",
    "<@one.test,@two.test:routed@test>": "routed@test",
    "<SRS0=a+b=c/d@test>": "SRS0=a+b=c/d@test",
  };
  const rcpts = Object.keys(forms).map((form) => `RCPT TO:${form}`);
  await client.codes("MAIL FROM:<>", ...rcpts, "DATA", ".");
  const { mailFrom, rcptTos } = await server.mail.next();
  assert.equal(mailFrom, "");
  assert.deepEqual(rcptTos, Object.values(forms));
});

Deno.test("each command gets its reply, in and out of order", async () => {
  await using server = inbox({ maxErrors: 100, dataSizeLimit: 100 });
  using client = await SmtpClient.to(server, null);
  const dialogue = [
    ["MAIL FROM:<a@test>", 503],
    ["HELO", 501],
    ["LHLO x", 500],
    ["HELO x", 250],
    ["MAIL FROM:<a@test> SIZE=1", 555],
    ["EHLO x", 250],
    ["EHLO again", 250],
    ["RCPT TO:<b@test>", 503],
    ["DATA", 503],
    ["MAIL", 501],
    ["MAIL TO:<a@test>", 501],
    ["MAIL FROM:<a b@test>", 501],
    ["MAIL FROM:<a@test\nX: y>", 500],
    ["MAIL FROM:<a@test> SIZE=x", 501],
    ["MAIL FROM:<a@test> SIZE=1 SIZE=2", 501],
    ["MAIL FROM:<a@test> SIZE=101", 552],
    ["MAIL FROM:<a@test> SMTPUTF8", 555],
    ["MAIL FROM:<a@test> RET=FULL", 555],
    ["MAIL FROM:<a@test> constructor", 555],
    ["MAIL FROM:<\xc3\xa9@test>", 553],
    ["MAIL FROM:<\xff@test>", 500],
    ["MAIL FROM:<a@test> SIZE=100", 250],
    ["MAIL FROM:<a@test>", 503],
    ["RCPT TO:<>", 501],
    ["RCPT TO:<b@test> NOTIFY=NEVER", 555],
    ["RCPT TO:<b@test>", 250],
    ["DATA now", 501],
    ["RSET x", 501],
    ["RSET", 250],
    ["DATA", 503],
    ["NOOP anything", 250],
    ["HELP", 214],
    ["HELP mail", 214],
    ["HELP me", 504],
    ["VRFY", 501],
    ["VRFY ada", 252],
    ["EXPN list", 502],
    ["STARTTLS", 502],
    ["AUTH PLAIN", 502],
    ["", 500],
    ["\x00\xfe garbage", 500],
    [`NOOP ${"x".repeat(100_000)}`, 500],
    ["QUIT", 221],
  ];
  const lines = dialogue.map(([line]) => line);
  const codes = await client.codes(...lines);
  assert.deepEqual(lines.map((line, i) => [line, codes[i]]), dialogue);
  assert.equal(await client.rest(), "");
  assert.deepEqual(server.errors.all, []);
});

Deno.test("SMTPUTF8 allows addresses in any script", async () => {
  await using server = inbox({ enableSMTPUTF8: true });
  using client = await SmtpClient.to(server);
  const wire = text(new TextEncoder().encode("<用户@例子.test>"));
  await client.codes(
    `MAIL FROM:${wire} smtputf8`,
    `RCPT TO:${wire}`,
    "DATA",
    ".",
  );
  const { mailFrom, rcptTos, mailOptions } = await server.mail.next();
  assert.deepEqual(
    [mailFrom, rcptTos, mailOptions],
    ["用户@例子.test", ["用户@例子.test"], ["SMTPUTF8"]],
  );
});

Deno.test("a subclass adds a verb, and reads the channel's fields", async () => {
  class Channel extends SMTPChannel {
    word = "state";
    async smtp_XSTATE(argument) {
      await null;
      const { seenGreeting, mailFrom, rcptTos, receivedData, smtpState } = this;
      const fields = [seenGreeting, mailFrom, rcptTos, receivedData, smtpState];
      this.push(`250 ${this.word} ${argument} ${JSON.stringify(fields)}`);
    }
    smtp_XLINES() {
      this.reply(`250 ${JSON.stringify(this.receivedLines)}`);
    }
    smtp_XFAIL() {
      throw new Error("broken verb");
    }
  }
  await using server = inbox({ hooks: { channelClass: Channel } });
  using client = await SmtpClient.to(server);
  await client.codes("MAIL FROM:<a@test>", "RCPT TO:<b@test>");
  assert.equal(
    await client.ask("xstate one"),
    '250 state one ["client.test","a@test",["b@test"],"","COMMAND"]',
  );
  await client.codes("DATA", "x\r\ny\r\n.");
  assert.match(await client.ask("XSTATE"), /null,\[\],"x\\r\\ny","COMMAND"/);
  assert.equal(await client.ask("XLINES"), '250 2.0.0 ["x\\n","y\\n"]');
  assert.deepEqual(await client.codes("XFAIL", "RSET"), [451, 250]);
  assert.equal((await server.errors.next()).error.message, "broken verb");
  assert.equal(await client.ask("XLINES"), "250 2.0.0 []");
});

Deno.test(
  "LMTP on a Unix socket replies for each recipient",
  needs("unixSockets"),
  async () => {
    using dir = tempDir();
    await using server = inbox({
      address: { path: dir.at("lmtp") },
      lmtp: true,
      dataSizeLimit: 20,
    });
    using client = await SmtpClient.to(server, null);
    assert.deepEqual(await client.codes("EHLO x", "LHLO x"), [500, 250]);
    const replies = async (wire) => [
      await client.deliver(wire, "a@test", "b@test"),
      await client.reply(),
    ];
    assert.deepEqual(await replies(""), ["250 2.0.0 OK", "250 2.0.0 OK"]);
    server.processMessage = () => [undefined, "452 4.2.2 Full"];
    assert.deepEqual(await replies(""), ["250 2.0.0 OK", "452 4.2.2 Full"]);
    server.processMessage = () => ["250 Just one"];
    assert.deepEqual((await replies("")).map(parseFloat), [451, 451]);
    const large = `${"x".repeat(30)}\r\n`;
    assert.deepEqual((await replies(large)).map(parseFloat), [552, 552]);
  },
);

Deno.test("a server works over IPv6", { ignore: !hasIpv6() }, async () => {
  await using server = inbox({ address: { hostname: "::1", port: 0 } });
  using client = await SmtpClient.to(server);
  await client.deliver("");
  assert.equal((await server.mail.next()).peer.hostname, "::1");
});

Deno.test("loop() serves a server, and ends when that has shut down", async () => {
  class Once extends SMTPServer {
    async processMessage() {
      await this.shutdown();
    }
  }
  const server = new Once({ port: 0 });
  const looped = loop();
  using client = await SmtpClient.to(server);
  assert.match(await client.deliver(""), /^250/);
  assert.match(await client.ask("QUIT"), /^221/);
  await client.conn.closeWrite();
  await looped;
});

Deno.test("options that can't work are refused, and leave no channel", () => {
  const map = new Map();
  const open = (options) => () =>
    new SMTPServer({ port: 0 }, { map, ...options });
  assert.throws(open({ decodeData: true, enableSMTPUTF8: true }), /both/);
  assert.throws(open({ requireTls: true }), /certificate/);
  assert.throws(open({ fqdn: "a\r\nb" }), /fqdn/);
  assert.throws(open({ maxRecipients: 0 }), /maxRecipients/);
  assert.throws(open({ readTimeout: -1 }), /readTimeout/);
  assert.equal(map.size, 0);
});

Deno.test("a line that ends with LF alone is answered at once", async () => {
  await using server = inbox({ acceptAnyLogin: true });
  using client = await SmtpClient.to(server);
  const lines = ["NOOP\n", "\n", `${"x".repeat(20_000)}\n`, "NOOP\nQUIT\n"];
  for (const line of lines) {
    await client.send(line);
    for (const _ of line.match(/\n/g)) {
      assert.match(await client.reply(), /^500 .*CRLF/);
    }
  }
  await client.ask("AUTH LOGIN");
  await client.send("YWRh\n");
  assert.match(await client.reply(), /^500 .*CRLF/);
  assert.match(await client.ask("MAIL FROM:<a\nQUIT"), /^500 .*CRLF/);
  await client.begin();
  await client.send("data\n");
  assert.match(await client.ask("\r\n."), /^250/);
  assert.equal(text((await server.mail.next()).data), "data\n\r\n");
});

Deno.test("HELP lists the verbs that this server takes", async () => {
  await using server = inbox({ lmtp: true, acceptAnyLogin: true });
  using client = await SmtpClient.to(server, null);
  assert.match(await client.ask("HELP"), /Commands: LHLO AUTH MAIL /);
  assert.deepEqual(await client.codes("HELP LHLO", "HELP EHLO"), [214, 504]);
});
