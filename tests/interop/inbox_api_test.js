import assert from "node:assert/strict";
import { MailpitClient } from "mailpit-api";
import nodemailer from "nodemailer";
import { Inbox } from "../../inbox/mod.ts";
import { tempDir } from "../support/fixtures.js";
import { has, run } from "../support/process.js";

Deno.test("mailpit-api finds, reads, marks and deletes what nodemailer sent", async () => {
  const auth = { username: "me", password: "pässword" };
  await using inbox = new Inbox({ port: 0 }, { uiAuth: auth });
  const mailpit = new MailpitClient(inbox.url, { auth });
  const mailer = nodemailer.createTransport({
    host: "127.0.0.1",
    port: inbox.serverAddress.port,
    auth: { user: "app", pass: "anything" },
  });
  const link = `https://app.test/reset?token=${"x".repeat(100)}&lang=é`;
  const bytes = Uint8Array.from({ length: 256 }, (_, i) => i);
  const coming = mailpit.waitForMessage({
    query: "to:jörg subject:RÉINITIALISER",
  }, { interval: 20, timeout: 60_000 });
  await mailer.sendMail({
    from: "app@test",
    to: "other@test",
    subject: "Other",
    text: "x",
  });
  await mailer.sendMail({
    from: "Équipe <app@test>",
    to: "jörg@bücher.test",
    bcc: "audit@test",
    subject: "Réinitialiser",
    text: link,
    html: '<img src="cid:logo">',
    attachments: [
      { filename: "résumé.bin", content: bytes },
      { filename: "logo.png", cid: "logo", content: "png" },
    ],
  });

  const { ID, From, Bcc, Text, Username, Attachments, Inline } = await coming;
  assert.deepEqual(
    [
      From.Name,
      Bcc,
      Text,
      Username,
      Attachments[0].FileName,
      Inline[0].ContentID,
    ],
    [
      "Équipe",
      [{ Name: "", Address: "audit@test" }],
      link,
      "app",
      "résumé.bin",
      "logo",
    ],
  );
  const file = await mailpit.getMessageAttachment(ID, Attachments[0].PartID);
  assert.deepEqual(await file.bytes(), bytes);
  assert.deepEqual((await mailpit.getMessageHeaders())["Mime-Version"], [
    "1.0",
  ]);
  assert.match(await mailpit.getMessageSource(ID), /^Content-ID: <logo>\r$/m);
  assert.equal(await mailpit.renderMessageText(), link);
  assert.equal(
    await mailpit.renderMessageHTML(ID),
    `<img src="/api/v1/message/${ID}/part/${Inline[0].PartID}">`,
  );
  assert.equal((await mailpit.listMessages(1, 1)).messages[0].Subject, "Other");
  assert.equal((await mailpit.getInfo()).Unread, 1);
  await mailpit.setReadStatus({ Read: true, Search: "other" }, {
    tz: "Pacific/Auckland",
  });
  assert.equal(
    (await mailpit.searchMessages({ query: "is:read" })).messages_count,
    2,
  );
  await assert.rejects(mailpit.htmlCheck(), /501.*HTML check/);
  await mailpit.deleteMessagesBySearch({ query: "has:attachment" });
  await assert.rejects(mailpit.getMessageSummary(ID), /404/);
  await mailpit.deleteMessages();
  await mailpit.waitForMessages({ count: 0 });
});

Deno.test("the inbox opens a Maildir of Python's, and Python sees its marks", {
  ignore: !has("python3", "--version"),
}, async () => {
  using dir = tempDir();
  const python = (code) =>
    run("python3", [
      "-c",
      `import mailbox, sys\nbox = mailbox.Maildir(sys.argv[1])\n${code}`,
      dir.at("mail"),
    ]);
  await python(`for name in "ab": box.add("Subject: " + name + "\\n\\nHi\\n")`);
  await using inbox = new Inbox({ port: 0 }, { maildir: dir.at("mail") });
  assert.equal(
    (await new MailpitClient(inbox.url).getMessageSummary()).Subject,
    "b",
  );
  assert.equal(
    await python(
      `print(*sorted(it["subject"] + it.get_flags() for it in box))`,
    ),
    "a bS\n",
  );
});
