import assert from "node:assert/strict";
import { MailmanProxy, PureProxy, SMTPChannel } from "../../smtpd/mod.ts";
import { text } from "../support/client.js";
import { Events, freePort } from "../support/fixtures.js";
import { inbox, proxyTo, SmtpClient } from "../support/smtp.js";

const RECEIVED =
  /^Received: from client\.test \(\[127\.0\.0\.1\]\)\r\n\tby relay\.test with ESMTP; .* \+0000\r\n/;

Deno.test("a proxy passes on the verdicts, and adds a Received field", async () => {
  await using upstream = inbox({
    enableDSN: true,
    hooks: { verifyRecipient: (to) => to === "a@test" || "550 5.1.1 Not here" },
  });
  await using proxy = proxyTo(upstream, { enableDSN: true });
  using client = await SmtpClient.to(proxy);
  await client.ask("MAIL FROM:<> BODY=8BITMIME SIZE=5");
  assert.equal(await client.ask("RCPT TO:<b@test>"), "550 5.1.1 Not here");
  assert.deepEqual(
    await client.codes("RCPT TO:<a@test> NOTIFY=NEVER", "DATA", "..\xe9\r\n."),
    [250, 354, 250],
  );
  const { mailFrom, mailOptions, rcptTos, rcptOptions, data } =
    upstream.mail.all[0];
  assert.deepEqual(
    [mailFrom, mailOptions, rcptTos, rcptOptions],
    ["", ["BODY=8BITMIME", "SIZE=5"], ["a@test"], [["NOTIFY=NEVER"]]],
  );
  assert.equal(text(data).replace(RECEIVED, "R"), "R\r\n.\xe9\r\n");
  upstream.processMessage = () => "554 5.7.0 Looks like spam";
  assert.equal(await client.deliver("", "a@test"), "554 5.7.0 Looks like spam");
  upstream.verifySender = () => "553 5.7.1 Not you";
  await client.ask("MAIL FROM:<>");
  assert.equal(await client.ask("RCPT TO:<a@test>"), "553 5.7.1 Not you");
});

Deno.test("a dead, silent or dying upstream is a temporary failure", async () => {
  using silent = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  for (const port of [freePort(), silent.addr.port]) {
    await using proxy = proxyTo({ port }, { relayTimeout: 50 });
    using client = await SmtpClient.to(proxy);
    const rcpt = "RCPT TO:<a@test>";
    assert.deepEqual(await client.codes("MAIL FROM:<>", rcpt, rcpt), [
      250,
      451,
      451,
    ]);
    assert.equal(proxy.errors.all.length, 1);
    assert.match(
      proxy.errors.all[0].error.message,
      new RegExp(`relay.*:${port}`),
    );
  }
  await using upstream = inbox({
    hooks: { processMessage: () => "421 Going" },
  });
  await using proxy = proxyTo(upstream);
  using client = await SmtpClient.to(proxy);
  assert.match(await client.deliver(""), /^451 4\.4\.1/);
  assert.match(await client.ask("NOOP"), /^250/);
});

Deno.test("a client that leaves or resets frees the upstream connection", async () => {
  const closes = new Events();
  class Watched extends SMTPChannel {
    handleClose = () => closes.push(this.rcptTos);
  }
  await using upstream = inbox({ hooks: { channelClass: Watched } });
  await using proxy = proxyTo(upstream);
  const client = await SmtpClient.to(proxy);
  await client.codes("MAIL FROM:<>", "RCPT TO:<reset@test>", "RSET");
  assert.deepEqual(await closes.next(), ["reset@test"]);
  await client.begin("left@test");
  client.conn.close();
  assert.deepEqual(await closes.next(), ["left@test"]);
  assert.deepEqual(upstream.mail.all, []);
});

Deno.test("a second message can't hide inside the first", async () => {
  await using upstream = inbox();
  await using proxy = proxyTo(upstream);
  using client = await SmtpClient.to(proxy);
  await client.deliver("a\n.\nMAIL FROM:<x@test>\r.\r\n");
  assert.equal(
    text(upstream.mail.all[0].data).replace(RECEIVED, ""),
    "\r\na\r\n.\r\nMAIL FROM:<x@test>\r\n.\r\n",
  );
});

Deno.test("a loop is stopped, by its headers or between proxies", async () => {
  await using upstream = inbox();
  await using proxy = proxyTo(upstream, { maxHops: 3 });
  using client = await SmtpClient.to(proxy);
  const hops = (count) => "Received: by x\r\n".repeat(count);
  assert.match(await client.deliver(hops(3)), /^554 5\.4\.6/);
  assert.match(await client.deliver(`${hops(2)}\r\n${hops(5)}`), /^250/);

  const port = freePort();
  await using second = proxyTo({ port });
  await using first = proxyTo(second, { port });
  using looping = await SmtpClient.to(first);
  await looping.ask("MAIL FROM:<>");
  assert.match(await looping.ask("RCPT TO:<a@test>"), /^554 5\.4\.6/);
});

Deno.test("another machine must log in before it may relay", async () => {
  class Guarded extends PureProxy {
    channelClass = class extends SMTPChannel {
      peer = { hostname: "192.0.2.1", port: 1 };
    };
    authenticate = () => true;
  }
  await using upstream = inbox();
  await using proxy = proxyTo(upstream, {
    Proxy: Guarded,
    allowInsecureAuth: true,
  });
  using client = await SmtpClient.to(proxy);
  assert.deepEqual(
    await client.codes("MAIL FROM:<>", "RCPT TO:<a@test>", "RSET"),
    [250, 554, 250],
  );
  proxy.verifyRecipient = () => true;
  assert.match(await client.deliver(""), /^554 5\.7\.1/);
  await client.ask(`AUTH PLAIN ${btoa("\0a\0b")}`);
  assert.match(await client.deliver(""), /^250/);
  assert.equal(upstream.mail.all.length, 1);
});

Deno.test("a subclass may rewrite the envelope", async () => {
  class Redirect extends PureProxy {
    processMessage(envelope) {
      return super.processMessage({
        ...envelope,
        rcptTos: ["x@test", "y@test"],
      });
    }
  }
  await using upstream = inbox();
  await using proxy = proxyTo(upstream, { Proxy: Redirect });
  using client = await SmtpClient.to(proxy);
  assert.match(await client.deliver(""), /^250/);
  assert.deepEqual(upstream.mail.all.map((m) => m.rcptTos), [[
    "x@test",
    "y@test",
  ]]);
});

Deno.test("a subclass may add a recipient in place", async () => {
  class Archiving extends PureProxy {
    processMessage(envelope) {
      envelope.rcptTos.push("archive@test");
      return super.processMessage(envelope);
    }
  }
  await using upstream = inbox();
  await using proxy = proxyTo(upstream, { Proxy: Archiving });
  using client = await SmtpClient.to(proxy);
  assert.match(await client.deliver(""), /^250/);
  assert.deepEqual(upstream.mail.all[0].rcptTos, ["to@test", "archive@test"]);
});

Deno.test("MailmanProxy takes lists and people in one transaction", async () => {
  for (const lists of [["Dev@test"], undefined]) {
    await using mailman = inbox({
      lmtp: true,
      hooks: { verifyRecipient: (to) => /^dev(?!-x)/i.test(to) },
    });
    await using upstream = inbox();
    const mailmanAddress = mailman.serverAddress;
    await using proxy = proxyTo(upstream, {
      Proxy: MailmanProxy,
      mailmanAddress,
      lists,
    });
    using client = await SmtpClient.to(proxy);
    const all = ["DEV@test", "ada@test", "dev-confirm+1a@test", "dev-x@test"];
    const offer = (...recipients) =>
      client.codes(
        "MAIL FROM:<>",
        ...recipients.map((to) => `RCPT TO:<${to}>`),
        "DATA",
        ".",
      ).then((codes) => [codes.slice(1, -2), codes.at(-1)]);
    assert.deepEqual(await offer(...all), [[250, 250, 250, 250], 250]);
    assert.deepEqual(mailman.mail.all.map((m) => m.rcptTos), [[
      all[0],
      all[2],
    ]]);
    assert.deepEqual(upstream.mail.all[0].rcptTos, [all[1], all[3]]);
    mailman.processMessage = () => "550 Not a member";
    assert.deepEqual(await offer(all[2]), [[250], 550]);
    assert.equal(upstream.mail.all.length, 1);
  }
});

Deno.test("MailmanProxy gives an LMTP client each verdict in one transaction", async () => {
  await using mailman = inbox({
    lmtp: true,
    hooks: { processMessage: () => [true, "452 Full"] },
  });
  await using upstream = inbox();
  await using proxy = proxyTo(upstream, {
    Proxy: MailmanProxy,
    mailmanAddress: mailman.serverAddress,
    lists: ["a@test", "b@test"],
    lmtp: true,
  });
  using client = await SmtpClient.to(proxy, "LHLO client.test");
  const body = "a line\r\n".repeat(100_000);
  const first = await client.deliver(body, "a@test", "ada@test", "b@test");
  const replies = [first, await client.reply(), await client.reply()];
  assert.deepEqual(replies.map(parseFloat), [250, 250, 452]);
  assert.ok(text(upstream.mail.all[0].data).endsWith(`0\r\n\r\n${body}`));
});

Deno.test("a list that a subclass adds gets nothing while the rest must be sent again", async () => {
  class Copying extends MailmanProxy {
    processMessage(envelope) {
      const rcptTos = ["dev@test", ...envelope.rcptTos];
      return super.processMessage({ ...envelope, rcptTos });
    }
  }
  await using mailman = inbox({ lmtp: true });
  await using upstream = inbox({
    hooks: { processMessage: () => "451 Later" },
  });
  await using proxy = proxyTo(upstream, {
    Proxy: Copying,
    mailmanAddress: mailman.serverAddress,
    lists: ["dev@test"],
  });
  using client = await SmtpClient.to(proxy);
  assert.match(await client.deliver("x\r\n"), /^451 4.0.0 Later/);
  assert.deepEqual(mailman.mail.all, []);
});

Deno.test("what the upstream can't carry is refused, not mangled", async () => {
  await using upstream = inbox({ decodeData: true });
  await using proxy = proxyTo(upstream, { enableSMTPUTF8: true });
  using client = await SmtpClient.to(proxy);
  const rcpt = "RCPT TO:<a@test>";
  assert.deepEqual(
    await client.codes(
      "MAIL FROM:<> SMTPUTF8",
      rcpt,
      "RCPT TO:<\xc3\xa9@test>",
      "DATA",
      "Subject: \xc3\xa9\r\n.",
    ),
    [250, 250, 550, 354, 550],
  );
  for (const [body, code] of [["\xe9", 554], ["e", 250]]) {
    const codes = await client.codes(
      "MAIL FROM:<> BODY=8BITMIME",
      rcpt,
      "DATA",
      `${body}\r\n.`,
    );
    assert.equal(codes[3], code);
  }
});
