import assert from "node:assert/strict";
import { MailCatcher } from "../../smtpd/catcher.ts";
import { SmtpClient } from "../support/smtp.js";

const MESSAGE = `From: Ada <ada@test>
To: a@test, Team: b@test;
Subject: =?utf-8?q?Caf=C3=A9?=
X-Tag: first
X-Tag: second
Content-Type: multipart/mixed; boundary=m

--m
Content-Type: multipart/alternative; boundary=a

--a
Content-Type: text/plain

plain
--a
Content-Type: text/html

<b>rich</b>
--a--
--m
Content-Type: application/octet-stream
Content-Disposition: attachment; filename=x.bin
Content-Transfer-Encoding: base64

AAH/
--m--
`.replaceAll("\n", "\r\n");

Deno.test("a catcher takes any login, and gives the message parsed", async () => {
  await using catcher = new MailCatcher();
  const coming = catcher.next();
  using client = await SmtpClient.to(catcher);
  await client.ask(`AUTH PLAIN ${btoa("\0app\0anything")}`);
  await client.deliver(MESSAGE);
  const mail = await coming;
  assert.deepEqual(
    [mail.subject, mail.text.trim(), mail.html.trim(), mail.from, mail.to],
    ["Café", "plain", "<b>rich</b>", "ada@test", ["a@test", "b@test"]],
  );
  assert.deepEqual(mail.attachments, [{
    filename: "x.bin",
    mimeType: "application/octet-stream",
    contentId: undefined,
    content: new Uint8Array([0, 1, 255]),
  }]);
  assert.deepEqual([mail.headers["x-tag"], mail.envelope.user], [
    "first",
    "app",
  ]);
});

Deno.test("next takes the oldest match once, and leaves the others", async () => {
  await using catcher = new MailCatcher({ port: 0 }, { maxMessages: 3 });
  using client = await SmtpClient.to(catcher);
  const send = (id) => client.deliver(`Subject: ${id}\r\n\r\n`, `${id}@Test`);
  for (const id of "abc") await send(id);
  assert.match(await send("d"), /^452/);
  const subject = async (options) => (await catcher.next(options)).subject;
  assert.equal(await subject({ to: "C@test" }), "c");
  assert.equal(await subject({ filter: (mail) => mail.subject === "b" }), "b");
  await assert.rejects(
    subject({ to: "b@test", timeout: 10 }),
    /10 ms \(1 did not/,
  );
  assert.equal(await subject(), "a");
});

Deno.test("a wait ends when the catcher stops", async () => {
  const catcher = new MailCatcher();
  const waiting = assert.rejects(catcher.next({ timeout: 0 }), /stopped/);
  await catcher.shutdown();
  await waiting;
});
