import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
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

/** What a catcher makes of a message, which is written with LF and one byte a character. */
async function caught(message, ...recipients) {
  await using catcher = new MailCatcher();
  using client = await SmtpClient.to(catcher);
  await client.begin(...recipients);
  await client.send(
    Buffer.from(`${message}\n.\n`.replaceAll("\n", "\r\n"), "latin1"),
  );
  assert.match(await client.reply(), /^250/);
  return await catcher.next();
}

Deno.test("a caught mail has Cc, Reply-To, display names, and the envelope's Bcc", async () => {
  const mail = await caught(
    `From: =?utf-8?q?Ren=C3=A9e?= <r@test>
To: "Doe, Jo" <Jo@Test>, x@b\xc3\xbccher.test
Cc: Team: Al <al@test>;
Reply-To: help@test
`,
    ...["jo@test", "x@xn--bcher-kva.test", "al@test", "spy@test", "SPY@test"],
  );
  assert.deepEqual(
    [mail.from, mail.to, mail.cc, mail.bcc, mail.replyTo],
    ["r@test", ["Jo@Test", "x@bücher.test"], ["al@test"], ["spy@test"], [
      "help@test",
    ]],
  );
  const { from, to, cc } = mail.mailboxes;
  assert.deepEqual([from.name, to[0].name, cc[0].name], [
    "Renée",
    "Doe, Jo",
    "Al",
  ]);
});

Deno.test("allHeaders has every value decoded, and headers the first as sent", async () => {
  const mail = await caught(
    "X-Tag: =?utf-8?b?w6k=?=\nx-tag: two\n lines\n__proto__: p\n",
  );
  assert.equal(mail.headers["x-tag"], "=?utf-8?b?w6k=?=");
  assert.deepEqual(Object.entries(mail.allHeaders), [
    ["x-tag", ["é", "two lines"]],
    ["__proto__", ["p"]],
  ]);
});

Deno.test("links are whole and decoded, each once, without the sentence around them", async () => {
  const { links } = await caught(
    `Content-Type: multipart/alternative; boundary=a

--a
Content-Transfer-Encoding: quoted-printable

Open http://a.test/reset?t=3D1&u=3D=
2. Or (https://b.test/x_(y)), <http://c.test/>, [it](http://d.test/-_)!
--a
Content-Type: text/html

<!-- <a href="http://comment.test"> --><link href="http://style.test">
<A title='a > b href=no' data-href="http://no.test" HREF = "http://a.test/reset?t&#x3D;1&amp;u&#61;2">
<a href=myapp://open?a&copy=1>app</a><a href="mailto:a@test"><a href="#top">
<a href=" javascript:go()"><a name=x><img src="http://image.test">
--a--`,
  );
  assert.deepEqual(links, [
    "http://a.test/reset?t=1&u=2",
    "myapp://open?a&copy=1",
    "https://b.test/x_(y)",
    "http://c.test/",
    "http://d.test/-_",
  ]);
});

Deno.test("a malformed Content-Type is plain text", async () => {
  const types = [
    "",
    "text",
    "text/",
    "; charset=utf-8",
    "text/plain charset=utf-8",
    "a/b/c",
    "multipart/mixed",
  ];
  for (const type of types) {
    for (const body of ["caf\xc3\xa9", "caf\xe9"]) {
      const mail = await caught(`Content-Type: ${type}\n\n${body}`);
      assert.deepEqual([mail.text, mail.attachments], ["café\n", []], type);
    }
  }
});

Deno.test("an attachment keeps its bytes, whatever its type and encoding", async () => {
  const content = "BEGIN:caf\xe9\r\nEND \r\n\r\n";
  const encodings = {
    "8bit": content.replaceAll("\r", ""),
    base64: btoa(content),
    "quoted-printable": "BEGIN:caf=E9\nEND=20\n\n",
  };
  for (
    const type of [
      "text/calendar",
      "Application/ICS",
      "text/plain",
      "text/csv",
      "bad",
    ]
  ) {
    const parts = Object.entries(encodings).map(([name, body]) =>
      `--m\nContent-Type:\n ${type}; charset=latin1\nContent-Disposition: attachment
Content-Transfer-Encoding: ${name}\n\n${body}\n`
    );
    const mail = await caught(
      `Content-Type: multipart/mixed; boundary=m\n\n${parts.join("")}--m--`,
    );
    assert.deepEqual(
      mail.attachments.map((
        file,
      ) => [file.mimeType, String.fromCharCode(...file.content)]),
      Array(3).fill([
        type === "bad" ? "text/plain" : type.toLowerCase(),
        content,
      ]),
    );
  }
});

Deno.test("a message that can't be parsed is caught, with its header and bytes", async () => {
  const nested = Array.from(
    { length: 300 },
    (_, i) => `Content-Type: multipart/mixed; boundary=b${i}x\n\n--b${i}x\n`,
  );
  const message = `Subject: Deep\n${nested.join("")}`;
  const mail = await caught(message);
  assert.match(mail.parseError, /nesting depth/);
  assert.deepEqual([mail.subject, mail.text, mail.bcc], ["Deep", "", [
    "to@test",
  ]]);
  assert.equal(
    new TextDecoder().decode(mail.envelope.data),
    `${message}\n`.replaceAll("\n", "\r\n"),
  );
});

Deno.test("a timeout names the subjects and recipients that did come", async () => {
  await using catcher = new MailCatcher();
  using client = await SmtpClient.to(catcher);
  await client.deliver("Subject: Welcome\r\n\r\n", "a@test", "b@test");
  await client.deliver("Subject: Bye\r\n\r\n", "c@test");
  await assert.rejects(catcher.next({ to: "d@test", timeout: 1 }), {
    name: "TimedOut",
    message:
      'No mail came in 1 ms (2 did not match: "Welcome" to a@test, b@test; "Bye" to c@test)',
  });
});

Deno.test("every part is a body or a file", async () => {
  const forwarded = "Subject: Old\n\nold words";
  const parts = [
    "\nfirst",
    `Content-Type: message/rfc822; name=old.eml\nContent-Disposition: inline\n\n${forwarded}`,
    `Content-Type: message/rfc822\n\n${forwarded}`,
    "Content-Disposition: inline; filename=notes.txt\n\nnotes",
    "Content-Type: text/html\n\n<p>body",
    "Content-Type: text/html; name=report.html\n\n<p>report",
    "Content-Type: multipart/related; boundary=never\n\nstranded",
    "Content-Type: image/png; name=empty.png\n",
  ];
  const mail = await caught(
    `Content-Type: multipart/mixed; boundary=m\n\n${
      parts.map((part) => `--m\n${part}\n`).join("")
    }--m--`,
  );
  assert.deepEqual([mail.text, mail.html], [
    "first\nnotes\nstranded",
    "<p>body",
  ]);
  assert.deepEqual(
    mail.attachments.map((
      { filename, content },
    ) => [filename, Buffer.from(content).toString().replaceAll("\r", "")]),
    [["old.eml", forwarded], [undefined, forwarded], ["notes.txt", "notes"], [
      "report.html",
      "<p>report",
    ], ["empty.png", ""]],
  );
});
