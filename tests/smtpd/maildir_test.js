import assert from "node:assert/strict";
import { MaildirServer } from "../../smtpd/mod.ts";
import { can } from "../support/capabilities.js";
import { errorsOf, serve, tempDir } from "../support/fixtures.js";
import { batteries } from "../support/process.js";
import { SmtpClient } from "../support/smtp.js";

const open = (directory, options) =>
  serve(
    new MaildirServer({ port: 0 }, {
      directory,
      fqdn: "mx.test",
      map: new Map(),
      ...options,
    }),
  );

Deno.test("a message is in new, with its envelope, by the 250", async () => {
  using dir = tempDir();
  await using server = open(dir.at("a", "mail"));
  using client = await SmtpClient.to(server, "EHLO odd (name)");
  await client.deliver("S: x\r\n\r\n..y\n\r\n", "a@test", "b@test");
  const [name] = dir.list("a/mail/new");
  assert.match(name, /^\d+\.M\d{6}P\d+R\w+\.mx\.test$/);
  assert.equal(
    dir.read(`a/mail/new/${name}`).replace(/; .*/, ""),
    "Return-Path: <from@test>\r\nDelivered-To: a@test\r\nDelivered-To: b@test\r\n" +
      "Received: from odd__name_ ([127.0.0.1])\r\n\tby mx.test with ESMTP\r\n" +
      "S: x\r\n\r\n.y\n\r\n",
  );
  if (can("fileModes")) {
    assert.equal(Deno.statSync(dir.at("a/mail/new", name)).mode & 0o777, 0o600);
  }
  assert.deepEqual([dir.list("a/mail/tmp"), dir.list("a/mail/cur")], [[], []]);
});

Deno.test("a failed write is a 4xx, and leaves nothing behind", async () => {
  using dir = tempDir({ file: "" });
  assert.throws(() => open(dir.at("file")), /Cannot use .* as a Maildir/);
  await using server = open(dir.path);
  const errors = errorsOf(server);
  Deno.removeSync(dir.at("new"));
  dir.write("new", "a file in the folder's place");
  using client = await SmtpClient.to(server);
  assert.match(await client.deliver("x\r\n"), /^451/);
  assert.match((await errors.next()).error.message, /new/);
  assert.deepEqual(dir.list("tmp"), []);
});

Deno.test("Received names the protocol that was used", async () => {
  const login = `AUTH PLAIN ${btoa("\0a\0b")}`;
  const cases = {
    SMTP: ["HELO x", "MAIL FROM:<>"],
    ESMTPA: ["EHLO x", login, "MAIL FROM:<>"],
    UTF8SMTP: ["EHLO x", "MAIL FROM:<> SMTPUTF8"],
    LMTP: ["LHLO x", "MAIL FROM:<>"],
    UTF8LMTPA: ["LHLO x", login, "MAIL FROM:<> SMTPUTF8"],
  };
  for (const [protocol, lines] of Object.entries(cases)) {
    using dir = tempDir();
    await using server = open(dir.path, {
      lmtp: lines[0] === "LHLO x",
      enableSMTPUTF8: true,
      acceptAnyLogin: true,
    });
    using client = await SmtpClient.to(server, null);
    await client.codes(...lines, "RCPT TO:<a@test>", "DATA", ".");
    const message = dir.read(`new/${dir.list("new")[0]}`);
    assert.equal(/ with (\w+);/.exec(message)[1], protocol);
  }
});

Deno.test("a Maildir that was removed is made again", async () => {
  using dir = tempDir();
  await using server = open(dir.at("mail"));
  using client = await SmtpClient.to(server);
  Deno.removeSync(dir.at("mail"), { recursive: true });
  assert.match(await client.deliver("x\r\n"), /^250/);
  assert.equal(dir.list("mail/new").length, 1);
});

Deno.test("kill -9 under load loses no acknowledged message", async () => {
  using dir = tempDir();
  await using server = batteries([
    "smtpd",
    "--maildir",
    dir.path,
    "127.0.0.1:0",
  ]);
  const address = await server.address();
  const bodyOf = (id) =>
    `Subject: ${id}\r\n\r\n${`${id} line\r\n`.repeat(3000)}`;
  const acknowledged = [];
  await Promise.allSettled(Array.from({ length: 8 }, async (_, sender) => {
    using client = await SmtpClient.to(address);
    for (let i = 0; i < 200; i++) {
      const id = `${sender}-${i}`;
      if (!(await client.deliver(bodyOf(id))).startsWith("250")) continue;
      if (acknowledged.push(id) === 100) server.stop("SIGKILL");
    }
  }));
  const { signal } = await server.done;
  if (can("signals")) assert.equal(signal, "SIGKILL");
  assert.ok(acknowledged.length >= 100);
  const stored = dir.list("new").map((name) => {
    const message = dir.read(`new/${name}`);
    const [, id] = /Subject: (\S+)/.exec(message);
    assert.ok(message.endsWith(bodyOf(id)));
    return id;
  });
  assert.deepEqual(acknowledged.filter((id) => !stored.includes(id)), []);
});

Deno.test("a subclass that overrides directory gets its mail there", async () => {
  using dir = tempDir();
  class Elsewhere extends MaildirServer {
    directory = dir.at("own");
  }
  const options = { directory: dir.at("given"), map: new Map() };
  await using server = serve(new Elsewhere({ port: 0 }, options));
  using client = await SmtpClient.to(server);
  assert.match(await client.deliver("x\r\n"), /^250/);
  assert.equal(dir.list("own/new").length, 1);
  assert.deepEqual(dir.list("given/new"), []);
});
