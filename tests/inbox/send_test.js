import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Inbox } from "../../inbox/mod.ts";
import { SEEDED } from "../support/fixtures.js";
import { call, listed } from "./support.js";

const BASE = { From: { Email: "f@test" }, To: [{ Email: "t@test" }] };
const post = (inbox, body) =>
  call(inbox, "api/v1/send", { method: "POST", body: { ...BASE, ...body } });

Deno.test("a message that is posted is listed, and next gives it", async () => {
  await using inbox = new Inbox();
  const { json: { ID } } = await post(inbox, {
    cc: [{ name: "山田, 太郎", email: "jörg@bücher.test" }],
    Bcc: ["spy@test"],
    Subject: "Привет",
    Text: "plain",
    HTML: '<img src="cid:logo">',
    Tags: ["Größe", "b"],
    Attachments: [
      { Filename: "отчёт.pdf", Content: "AAH/" },
      {
        Filename: "l",
        ContentType: "image/png",
        ContentID: "logo",
        Content: "data:image/png;base64,AA==",
      },
    ],
  });
  const message = (await call(inbox, `api/v1/message/${ID}`)).json;
  const files = (list) =>
    list.map((it) => [it.FileName, it.ContentType, it.Size]);
  assert.deepEqual(
    [
      message.Cc,
      message.Text,
      message.Tags,
      files(message.Attachments),
      files(message.Inline),
    ],
    [
      [{ Name: "山田, 太郎", Address: "jörg@bücher.test" }],
      "plain",
      ["b", "Größe"],
      [["отчёт.pdf", "application/pdf", 3]],
      [["l", "image/png", 1]],
    ],
  );
  const mail = await inbox.next({ to: "spy@test" });
  assert.deepEqual([mail.subject, mail.bcc], ["Привет", ["spy@test"]]);
});

Deno.test("whatever a text holds, it adds no field and comes back the same", async () => {
  await using inbox = new Inbox();
  const unit = fc.constantFrom(
    "\r\nX-Added: 1",
    "\n\n",
    "é",
    "😀",
    '"',
    "\\",
    "<a@b>",
    ",",
    " ",
    "x".repeat(500),
    "=?utf-8?q?a?=",
  );
  await fc.assert(
    fc.asyncProperty(fc.string({ unit, maxLength: 5 }), async (middle) => {
      const text = `a${middle}z`;
      await post(inbox, {
        To: [{ Name: text, Email: "t@test" }],
        Subject: text,
        Text: text,
        Tags: [text],
        Headers: { "X-Own": text },
        Attachments: [{ Filename: text }],
      });
      const mail = await inbox.next();
      assert.deepEqual(
        Object.keys(mail.headers).sort().join(),
        "content-type,date,from,message-id,mime-version,subject,to,x-own,x-tags",
      );
      assert.doesNotMatch(
        new TextDecoder().decode(mail.envelope.data),
        /^X-Added|.{999}/m,
      );
      const line = (it) => it.replace(/[\r\n]+/g, " ");
      assert.deepEqual([mail.to, mail.text], [
        ["t@test"],
        text.replaceAll("\r", ""),
      ]);
      assert.equal(line(mail.subject), line(text));
      assert.equal(line(mail.allHeaders["x-own"][0]), line(text));
    }),
    { ...SEEDED, numRuns: 60 },
  );
});

Deno.test("what can't be sent is refused in JSON, and nothing is stored", async () => {
  await using inbox = new Inbox({ port: 0 }, { dataSizeLimit: 1000 });
  const added = "\r\nX-Added: 1";
  const cases = [
    [{ From: null }, /Invalid address ""/],
    [{ From: { Email: `a@b${added}` } }, /Invalid address/],
    [{ To: [] }, /No recipient/],
    [{ To: "t@test" }, /To must be a list, not a string/],
    [{ Bcc: [`a@b>${added}`] }, /Invalid address/],
    [{ ReplyTo: [{ Email: "a@b, c@d" }] }, /Invalid address/],
    [{ Headers: { [`X${added}`]: "x" } }, /Headers/],
    [{ Headers: { bcc: "x@y" } }, /Headers/],
    [{ Attachments: [{ ContentType: `a/b;${added}` }] }, /ContentType/],
    [{ Attachments: [{ ContentID: `a${added}` }] }, /ContentID/],
    [
      { Attachments: [{ Filename: "f", Content: "not base64!" }] },
      /base64 in "f"/,
    ],
    [{ Text: "x".repeat(1000) }, /over 1000 bytes/, 413],
  ];
  for (const [body, reason, status = 400] of cases) {
    const response = await post(inbox, body);
    assert.equal(response.status, status);
    assert.match(response.json.Error, reason);
  }
  assert.deepEqual(await listed(inbox), []);
});
