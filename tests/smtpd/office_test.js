// An office's relay: who may send, to whom and as whom, and what the log says.
import assert from "node:assert/strict";
import { PureProxy, SMTPChannel } from "../../smtpd/mod.ts";
import { issue } from "../support/certificate.js";
import { Client } from "../support/client.js";
import { Events, tempDir } from "../support/fixtures.js";
import { batteries } from "../support/process.js";
import { inbox, proxyTo, SmtpClient } from "../support/smtp.js";
import { Sink, withoutTrace } from "../support/smtp_sink.js";

const DATED = "Date: x\r\nMessage-ID: <y>\r\n";

/** Connects as a client that a PROXY header puts at `ip`. */
async function clientAt(ip, target) {
  const client = new SmtpClient((await Client.to(target)).conn);
  const ends = ip.includes(":") ? `TCP6 ${ip} ::1` : `TCP4 ${ip} 127.0.0.1`;
  await client.send(`PROXY ${ends} 1 25\r\n`);
  await client.reply();
  await client.ask("EHLO x");
  return client;
}

Deno.test("relayFrom lets a network relay without a login, and nothing else does", async () => {
  await using sink = new Sink();
  for (const [requireAuth, refusal] of [[false, 554], [true, 530]]) {
    await using proxy = proxyTo(sink, {
      proxyProtocol: ["127.0.0.1"],
      relayFrom: ["192.0.2.0/25", "2001:db8::/32"],
      acceptRecipients: ["*@test"],
      requireAuth,
    });
    const expected = {
      "192.0.2.9": 250,
      "2001:db8::9": 250,
      "192.0.2.200": refusal,
    };
    for (const [ip, code] of Object.entries(expected)) {
      using client = await clientAt(ip, proxy);
      const codes = await client.codes(
        "MAIL FROM:<>",
        "RCPT TO:<a@test>",
        "RCPT TO:<postmaster>",
      );
      assert.deepEqual(codes.slice(1), [code, code], ip);
    }
  }
});

Deno.test("acceptRecipients takes whole addresses in any case, and postmaster", async () => {
  await using server = inbox({
    acceptRecipients: ["*@b.test", "a+b@*.c.test"],
  });
  using client = await SmtpClient.to(server);
  await client.ask("MAIL FROM:<>");
  const taken = [
    "x@b.test",
    "X@B.Test",
    "x@b.test.",
    '"x y"@b.test',
    "a+b@d.c.test",
    "PostMaster",
  ];
  const refused = [
    "x@bxtest",
    "x@ab.test",
    "x@b.test.org",
    '"x@b.test"@d.test',
    "aab@d.c.test",
    "x%d.test@b.test",
    "d.test!x@b.test",
    '"x@d.test"@b.test',
    "postmaster@d.test",
    "root",
  ];
  for (const to of [...taken, ...refused]) {
    assert.equal(
      parseInt(await client.ask(`RCPT TO:<${to}>`)),
      taken.includes(to) ? 250 : 550,
      to,
    );
  }
});

Deno.test("rewriteSender replaces the author, and keeps the way back", async () => {
  await using sink = new Sink();
  await using proxy = proxyTo(sink, { rewriteSender: "scan@p.test" });
  using client = await SmtpClient.to(proxy);
  const body = "\r\nFrom: a@a.test\r\nBcc: b\r\n\xff\r\n";
  const send = async (header) => {
    await client.deliver(DATED + header + body);
    const { from, wire } = await sink.mail.next();
    assert.equal(from, "<scan@p.test>");
    assert.ok(wire.endsWith(body));
    return withoutTrace(wire).slice(DATED.length, -body.length);
  };
  const names = {
    "a@a.test": "",
    "<a@a.test>": "",
    "Desk <a@a.test>": "Desk ",
    '"Desk <2>, A" <a@a.test>': '"Desk <2>, A" ',
    "Desk, A <a@a.test>": '"Desk, A" ',
    "a@a.test (Cron Daemon)": "Cron Daemon ",
    "=?utf-8?q?B=C3=BCro?=\r\n <a@a.test>": "=?utf-8?q?B=C3=BCro?= ",
    "Voil\xc3\xa0 <a@a.test>": "Voil\xc3\xa0 ",
    "a@a.test, b@a.test": "",
  };
  for (const [old, name] of Object.entries(names)) {
    assert.equal(
      await send(`FROM:${old}\r\n`),
      `From: ${name}<scan@p.test>\r\nReply-To: ${old}\r\n`,
    );
  }
  const others = {
    "From: a@a.test\r\nreply-to: r@a.test\r\n":
      "From: <scan@p.test>\r\nreply-to: r@a.test\r\n",
    "From: Scan@p.test\r\nSender: s@a.test\r\nFrom: b@a.test\r\n":
      "From: <scan@p.test>\r\n",
    "From: root (Cron)\r\n": "From: Cron <scan@p.test>\r\n",
    "": "From: <scan@p.test>\r\nReply-To: from@test\r\n",
  };
  for (const [old, fields] of Object.entries(others)) {
    assert.equal(await send(old), fields);
  }
  await client.codes("MAIL FROM:<>", "RCPT TO:<a@test>", "DATA", ".");
  assert.equal((await sink.mail.next()).from, "<>");
});

Deno.test("submission completes a header, drops Bcc, and still streams", async () => {
  const started = new Events();
  const DATA = async (_, client) => {
    await client.send("354 Go on\r\n");
    started.push(await client.until("\r\n\r\n"));
    return null;
  };
  await using sink = new Sink({ DATA });
  await using proxy = proxyTo(sink, { submission: true });
  using client = await SmtpClient.to(proxy);
  await client.begin();
  await client.send(
    `bcc: a@test,\n b@test\nFrom: a@a.test\n\n${"text\n".repeat(50_000)}`,
  );
  assert.match(
    withoutTrace(await started.next()),
    /^From: a@a.test\r\nDate: \w+, .* \+0000\r\nMessage-ID: <[\w-]+@relay.test>\r\n\r\n$/,
  );
});

Deno.test("an office's options that can't work are refused", () => {
  const open = (options) => () =>
    new PureProxy({ port: 0 }, { remoteAddress: { port: 1 }, ...options });
  const mistakes = [
    { relayFrom: ["office"] },
    { acceptRecipients: ["b.test"] },
    { acceptRecipients: ["*@a.test,*@b.test"] },
    { rewriteSender: "Scan <a@test>" },
    { rewriteSender: "a@test\r\nBcc: b@test" },
    { maxRemoteConnections: 0 },
    { remoteOAuth: { username: "a", token: "text" } },
  ];
  for (const options of mistakes) {
    assert.throws(open(options), new RegExp(Object.keys(options)[0]));
  }
});

Deno.test("onRefusal hears of each refusal once, and of no secret", async () => {
  const heard = new Events();
  const channelClass = class extends SMTPChannel {
    smtp_XNO() {
      this.push("550 Never");
    }
  };
  await using server = inbox({
    onRefusal: (one) => heard.push(one),
    hooks: {
      authenticate: () => false,
      verifyRecipient: (to) => to !== "no",
      channelClass,
    },
  });
  using client = await SmtpClient.to(server);
  await client.codes(
    `AUTH PLAIN ${btoa("\0ada\0hunter2")}`,
    "AUTH hunter2",
    "hunter2",
    "XNO hunter2",
    "MAIL FROM:<>",
    "RCPT TO:<no>",
    "RCPT TO:<yes>",
    "DATA",
  );
  await client.conn.closeWrite();
  await client.rest();
  using eager = await SmtpClient.to(server, null);
  await eager.send("\x16\x03\x01\x02\x00\x01");
  await eager.rest();
  assert.deepEqual(
    heard.all.map(({ step, reply, reason }) =>
      `${step} ${reply?.slice(0, 3) ?? reason}`
    ),
    [
      "AUTH 535",
      "AUTH 504",
      "command 500",
      "XNO 550",
      "RCPT 550",
      "DATA the connection ended inside the message",
      "TLS 421",
    ],
  );
  assert.doesNotMatch(JSON.stringify(heard.all), /hunter2|AGFkYQ/);
});

const smtpd = (line, options) =>
  batteries(["smtpd", ...line.split(" ")], options);

Deno.test("the command is a scanner's relay, and reads the token anew", async () => {
  using dir = tempDir({ token: "one\n" });
  await using sink = new Sink({ offers: ["AUTH XOAUTH2"] });
  await using relay = smtpd(
    `:0 smtp://scan@p.test@127.0.0.1:${sink.serverAddress.port} --remote-token-file token ` +
      "--hostname relay.office.test --relay-from 192.0.2.0/24 --proxy-protocol 127.0.0.1 " +
      "--accept-recipient *@b.test --rewrite-sender scan@p.test --max-remote-connections 3",
    { cwd: dir.path },
  );
  for (const token of ["one", "two"]) {
    dir.write("token", `${token}\r\n`);
    using client = await clientAt("192.0.2.9", await relay.address());
    assert.match(
      await client.deliver("From: a@a.test\r\n", "a@b.test", "a@c.test"),
      /^250/,
    );
    const { from, to, wire } = await sink.mail.next();
    assert.deepEqual([from, to], ["<scan@p.test>", ["<a@b.test>"]]);
    assert.match(wire, /by relay\.office\.test .*Reply-To: a@a\.test/s);
    const login = sink.commands.findLast((line) => line.startsWith("AUTH"));
    assert.ok(atob(login.slice(13)).includes(`Bearer ${token}\x01`));
  }
  assert.equal(sink.commands[0], "EHLO relay.office.test");
});

Deno.test("the command checks the name localhost against the certificate", async () => {
  const tls = await issue("localhost");
  using dir = tempDir(tls);
  await using upstream = inbox({ starttls: tls });
  await using relay = smtpd(
    `:0 localhost:${upstream.serverAddress.port} -c PureProxy --remote-ca cert`,
    { cwd: dir.path },
  );
  using client = await SmtpClient.to(await relay.address());
  assert.match(await client.deliver(""), /^250/);
  assert.ok(upstream.mail.all[0].secure);
});

Deno.test("the command logs one line for each failure, in text and in JSON", async () => {
  await using sink = new Sink({
    "RCPT TO:<no@test>":
      "554-5.7.1 Relay access\r\n554 5.7.1 Relay access denied",
    ".": null,
  });
  const expected = [
    /^127\.0\.0\.1:\d+ failed at AUTH: 535 .*\(as "a\\+x0a"\)$/,
    /^127\.0\.0\.1:\d+ failed at RCPT TO:<no@test>: 451 .*Relay access denied"\)$/,
    /^127\.0\.0\.1:\d+ sent 0 bytes .*: 451 .*it closed the connection\)$/,
  ];
  for (const format of ["text", "json"]) {
    await using relay = smtpd(
      `:0 smtp://127.0.0.1:${sink.serverAddress.port} -q --auth a:b --log-format ${format}`,
    );
    using client = await SmtpClient.to(await relay.address());
    await client.codes(
      ...["\0a\n\0hunter2", "\0a\0b"].map((login) =>
        `AUTH PLAIN ${btoa(login)}`
      ),
    );
    await client.deliver("", "no@test", "to@test");
    await relay.match(/closed the connection.*\n/);
    let lines = (await relay.stop()).stderr.trimEnd().split("\n");
    if (format === "json") {
      const entries = lines.map((line) => JSON.parse(line));
      assert.deepEqual(
        entries.map(({ peer, status }) => `${peer} ${status}`),
        [535, 451, 451].map((code) => `127.0.0.1 ${code}`),
      );
      lines = entries.map(({ message }) => message);
    }
    assert.equal(lines.length, expected.length);
    lines.forEach((line, i) => assert.match(line, expected[i]));
  }
});

Deno.test("a mistake in an office's flags names the flag", async () => {
  const mistakes = [
    "--hostname 0.0.0.0",
    "--relay-from office",
    "--accept-recipient b.test",
    "--rewrite-sender scan",
    "--max-remote-connections 0",
    "--remote-token-file token",
  ];
  for (const flag of mistakes) {
    const { code, stderr } = await smtpd(`:0 smtp://127.0.0.1:1 ${flag}`).done;
    assert.equal(code, 2, flag);
    assert.ok(stderr.includes(flag.split(" ")[0]), stderr);
  }
});
