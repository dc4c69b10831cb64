import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Inbox } from "../../inbox/mod.ts";
import { MailCatcher } from "../../smtpd/catcher.ts";
import { MaildirServer } from "../../smtpd/mod.ts";
import { errorsOf, eventually, serve, tempDir } from "../support/fixtures.js";
import { SmtpClient } from "../support/smtp.js";
import { call, listed, send, subjects } from "./support.js";

const MARK = Deno.build.os === "windows" ? "!" : ":";
const open = (dir, options) =>
  new Inbox({ port: 0 }, { maildir: dir.path, ...options });
const shows = (inbox, query, expected) =>
  eventually(async () => String(await subjects(inbox, query)) === expected);

Deno.test("a Maildir that MaildirServer writes is shown, with its Bcc, also while both run", async () => {
  using dir = tempDir();
  await using server = serve(
    new MaildirServer({ port: 0 }, { directory: dir.path, map: new Map() }),
  );
  await send(
    server,
    "Delivered-To: old@test\nTo: a@test\nSubject: Before\n",
    "a@test",
    "b@test",
  );
  await using inbox = open(dir);
  const { Bcc, ReturnPath } = (await call(inbox, "api/v1/message/latest")).json;
  assert.deepEqual([Bcc, ReturnPath], [
    [{ Name: "", Address: "b@test" }],
    "from@test",
  ]);
  await send(server, "Subject: After\n");
  await shows(inbox, "", "After,Before");
});

Deno.test("another program's Maildir keeps its order, its flags and its files", async () => {
  using dir = tempDir({
    [`cur/1700000000.M9P1.host,S=9${MARK}2,FRSa`]: "Subject: one\n\nLF only\n",
    "new/1700000000.V801I2M10.host": "Subject: two\n",
    "new/no usual #name": "Subject: three\n",
    "new/1600000000.empty": "",
    "new/.hidden": "Subject: no\n",
    "tmp/draft": "Subject: no\n",
    "dovecot-uidlist": "3 V1",
  });
  await using inbox = open(dir);
  assert.deepEqual(await subjects(inbox), ["three", "two", "one", ""]);
  assert.deepEqual(await subjects(inbox, "is:read before:2023-11-16"), ["one"]);
  await call(inbox, "api/v1/messages", {
    method: "PUT",
    body: { Read: false },
  });
  await call(inbox, "api/v1/message/latest");
  assert.deepEqual(dir.list("cur"), [
    `1700000000.M9P1.host,S=9${MARK}2,FRa`,
    `no usual #name${MARK}2,S`,
  ]);
  await call(inbox, "api/v1/search?query=-subject:one", { method: "DELETE" });
  assert.deepEqual([dir.list("new"), dir.list("cur").length], [[".hidden"], 1]);
});

Deno.test("a file is read and released however it was saved, and keeps its bytes", async () => {
  const text = "Return-Path: <r@test>\nDelivered-To: hidden@test\n" +
    "From: f@test\nSubject: Café\n\nOne\nTwo\n";
  const utf16 = () => Buffer.from(`\ufeff${text}`, "utf16le");
  const forms = {
    "CR": text.replaceAll("\n", "\r"),
    "CR, and a last LF": `${text.trim().replaceAll("\n", "\r")}\n`,
    "CR, and a last CRLF": `${text.replaceAll("\n", "\r")}\n`,
    "UTF-8 with a mark": `\ufeff${text}`,
    "UTF-16LE": utf16(),
    "UTF-16BE": utf16().swap16(),
    "mbox": `From r@test Thu Jan  1 00:00:00 2020\n${text}`,
  };
  await using upstream = new MailCatcher();
  const release = { remoteAddress: upstream.serverAddress };
  for (const [name, content] of Object.entries(forms)) {
    using dir = tempDir({ "new/a": "" });
    Deno.writeFileSync(dir.at("new/a"), Buffer.from(content));
    await using inbox = open(dir, { release });
    const path = "api/v1/message/latest";
    const { Subject, Text, ReturnPath, Bcc } = (await call(inbox, path)).json;
    assert.deepEqual(
      [Subject, Text, ReturnPath, Bcc[0]?.Address],
      ["Café", "One\nTwo\n", "r@test", "hidden@test"],
      name,
    );
    const raw = await (await fetch(`${inbox.url}${path}/raw`)).arrayBuffer();
    assert.deepEqual(Buffer.from(raw), Buffer.from(content), name);
    const body = { To: ["to@test"] };
    await call(inbox, `${path}/release`, { method: "POST", body });
    const copy = await upstream.next();
    assert.deepEqual([copy.subject, copy.text], [Subject, Text], name);
    assert.equal(copy.headers["delivered-to"], undefined, name);
  }
});

Deno.test("a stray CR in a file's header starts no field", async () => {
  using dir = tempDir({ "new/a": "Subject: a\rTo: b@test\r\n\r\nText\r\n" });
  await using inbox = open(dir);
  assert.deepEqual((await listed(inbox))[0].To, []);
});

Deno.test("the inbox follows a mail reader that marks and deletes, and a removed Maildir", async () => {
  using dir = tempDir({
    "mail/new/a": "Subject: a\n",
    "mail/new/b": "Subject: b\n",
  });
  await using inbox = open({ path: dir.at("mail") });
  const [{ ID }] = await listed(inbox, "subject:a");
  Deno.renameSync(dir.at("mail/new/a"), dir.at(`mail/cur/a${MARK}2,S`));
  assert.equal(
    (await call(inbox, `api/v1/message/${ID}/raw`)).text,
    "Subject: a\n",
  );
  await shows(inbox, "is:read", "a");
  Deno.removeSync(dir.at("mail/new/b"));
  await shows(inbox, "", "a");
  Deno.removeSync(dir.at("mail"), { recursive: true });
  await send(inbox, "Subject: c\n");
  await shows(inbox, "", "c");
});

Deno.test("a Maildir is pruned only to a limit that is given", async () => {
  using dir = tempDir(Object.fromEntries(
    Array.from(
      { length: 501 },
      (_, i) => [`new/${1_700_000_000 + i}.x`, `Subject: ${i}\n`],
    ),
  ));
  {
    await using inbox = open(dir);
    await send(inbox, "Subject: new\n");
    assert.equal((await listed(inbox)).length, 502);
  }
  await using inbox = open(dir, { maxMessages: 2 });
  assert.deepEqual([await subjects(inbox), dir.list("new").length], [[
    "new",
    "500",
  ], 2]);
});

Deno.test("mail that can't be stored is refused for now, and not listed", async () => {
  using dir = tempDir();
  await using inbox = open(dir);
  const errors = errorsOf(inbox);
  await listed(inbox);
  Deno.removeSync(dir.at("new"));
  dir.write("new", "a file in the way");
  using client = await SmtpClient.to(inbox);
  assert.match(await client.deliver("Subject: lost\r\n"), /^451/);
  await errors.next();
  assert.deepEqual(await subjects(inbox), []);
});
