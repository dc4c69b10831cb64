import assert from "node:assert/strict";
import { Inbox } from "../../inbox/mod.ts";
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
