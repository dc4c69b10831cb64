import assert from "node:assert/strict";
import { Inbox } from "../../inbox/mod.ts";
import { SmtpClient } from "../support/smtp.js";
import { call, listed, PIXEL, RICH, send, subjects } from "./support.js";

const RICH_SIZE = `${RICH}\n`.replaceAll("\n", "\r\n").length;
const COMMON = {
  MessageID: "id@test",
  From: { Name: "Renée", Address: "r@test" },
  To: [{ Name: "Jo", Address: "jo@test" }],
  Cc: [{ Name: "", Address: "al@test" }],
  Bcc: [{ Name: "", Address: "spy@test" }],
  ReplyTo: [{ Name: "", Address: "help@test" }],
  Subject: "Café order",
  Username: "",
  Tags: [],
  Size: RICH_SIZE,
};

async function inboxOf(...names) {
  const inbox = new Inbox();
  for (const name of names) await send(inbox, `Subject: ${name}\n\n${name}`);
  return inbox;
}

Deno.test("a message has Mailpit's shapes, and fetching it marks it read", async () => {
  await using inbox = new Inbox();
  const before = Date.now();
  await send(inbox, RICH, "jo@test", "al@test", "spy@test");
  const [{ ID, Created, ...summary }] = await listed(inbox);
  assert.deepEqual(summary, {
    ...COMMON,
    Read: false,
    Attachments: 1,
    Snippet: "Crème for you",
  });
  assert.ok(Date.parse(Created) >= before && Date.parse(Created) <= Date.now());

  const { HTML, Inline, ...message } =
    (await call(inbox, `api/v1/message/${ID}`)).json;
  assert.deepEqual(message, {
    ...COMMON,
    ID,
    ReturnPath: "from@test",
    Date: "2025-04-30T10:00:00.000Z",
    ListUnsubscribe: {
      Header: "<mailto:stop@test>, <https://a.test/stop>",
      Links: ["mailto:stop@test", "https://a.test/stop"],
      Errors: "",
      HeaderPost: "",
    },
    Text: "Plain words",
    Attachments: [{
      PartID: "2",
      FileName: '"menü" /.html',
      ContentType: "text/html",
      ContentID: "",
      Size: 3,
      Checksums: {
        MD5: "900150983cd24fb0d6963f7d28e17f72",
        SHA1: "a9993e364706816aba3e25717850c26c9cd0d89d",
        SHA256:
          "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad",
      },
    }],
  });
  assert.match(HTML, /src="cid:Dot%40test"/);
  assert.deepEqual(Inline.map((it) => [it.PartID, it.ContentID]), [[
    "3",
    "dot@test",
  ]]);
  assert.equal((await listed(inbox))[0].Read, true);
});

Deno.test("a message's headers, source, parts and views are served", async () => {
  await using inbox = new Inbox();
  await send(inbox, RICH);
  const [{ ID }] = await listed(inbox);
  const get = (path, init) =>
    call(inbox, `api/v1/message/latest/${path}`, init);
  const { json } = await get("headers");
  assert.deepEqual([json["Message-Id"], json["X-Tag"]], [["<id@test>"], [
    "one",
    "two",
  ]]);
  const raw = await get("raw?dl=1");
  assert.equal(raw.text, `${RICH}\n`.replaceAll("\n", "\r\n"));
  assert.match(
    raw.headers.get("content-disposition"),
    /^attachment; filename="\w+\.eml"/,
  );
  const part = await get("part/2");
  assert.deepEqual([part.text, part.headers.get("content-disposition")], [
    "abc",
    `attachment; filename="_men__ _.html"; filename*=UTF-8''%22men%C3%BC%22%20_.html`,
  ]);
  assert.equal((await call(inbox, "view/latest.txt")).text, "Plain words");
  assert.ok(
    (await call(inbox, `view/${ID}.html`)).text.endsWith(
      `<img src="/api/v1/message/${ID}/part/3">`,
    ),
  );
  const forBrowser = await call(inbox, `view/${ID}.html`, {
    headers: { accept: "text/html" },
  });
  assert.ok(forBrowser.text.includes(`src="data:image/gif;base64,${PIXEL}"`));
  assert.equal(
    (await call(inbox, "view/latest")).headers.get("location"),
    `../#${ID}`,
  );
  assert.equal((await listed(inbox))[0].Read, false);
});

Deno.test("a message with only HTML gets a text, and one without has no HTML view", async () => {
  await using inbox = await inboxOf("plain");
  await send(
    inbox,
    "Content-Type: text/html\n\n<style>b{}</style><b>1 &lt; 2 &euro;</b>",
  );
  assert.equal(
    (await call(inbox, "api/v1/message/latest")).json.Text,
    "1 < 2 €",
  );
  assert.equal((await call(inbox, "view/latest.html?query=plain")).status, 404);
  assert.equal(
    (await call(inbox, "view/latest.txt?query=plain")).text,
    "plain\n",
  );
});

Deno.test("the list is paged, the newest first", async () => {
  await using inbox = await inboxOf(...Array(52).keys());
  const page = async (path) => {
    const { messages, ...rest } = (await call(inbox, `api/v1/${path}`)).json;
    return { ...rest, messages: messages.map(({ Subject }) => Subject).join() };
  };
  assert.equal((await page("messages?start=x&limit=-1")).count, 50);
  assert.equal((await page("messages?start=50")).messages, "1,0");
  assert.deepEqual(await page("search?query=subject:5&start=1&limit=2"), {
    total: 52,
    unread: 52,
    count: 2,
    messages_count: 7,
    messages_unread: 7,
    start: 1,
    tags: [],
    messages: "50,45",
  });
});

Deno.test("messages are marked and deleted by id, by search, or all at once", async () => {
  await using inbox = await inboxOf("one", "two", "three", "four");
  const [four, three] = (await listed(inbox)).map(({ ID }) => ID);
  const change = async (method, body, path = "messages") =>
    assert.equal(
      (await call(inbox, `api/v1/${path}`, { method, body })).text,
      "ok",
    );
  await change("PUT", { ids: [four, "unknown"], read: true });
  await change("PUT", { IDs: null, Search: "subject:one", Read: true });
  assert.deepEqual(await subjects(inbox, "is:read"), ["four", "one"]);
  await change("PUT", {});
  assert.deepEqual(await subjects(inbox, "is:read"), []);
  await change("DELETE", { IDs: ["unknown"] });
  await change("DELETE", { IDs: [three, three] });
  await change("DELETE", undefined, "search?query=two");
  assert.deepEqual(await subjects(inbox), ["four", "one"]);
  await change("DELETE");
  assert.deepEqual(await subjects(inbox), []);
});

Deno.test("a request that is wrong says so, and deletes nothing", async () => {
  await using inbox = await inboxOf("kept");
  const cases = [
    ...[
      "{",
      "[]",
      '"x"',
      '{"IDs":"x"}',
      '{"Read":1}',
      '{"IDs":["x"],"Search":"y"}',
      '{"Search":" "}',
    ]
      .map((body) => ["DELETE", "api/v1/messages", 400, body]),
    ...[
      "",
      "to:",
      "-tag:",
      "before:soon",
      "after:2020-01-01&tz=Mars",
      "larger:x",
    ]
      .map((query) => ["DELETE", `api/v1/search?query=${query}`, 400]),
    ["DELETE", "api/v1/messages", 413, " ".repeat(4 * 1024 * 1024 + 1)],
    ["POST", "api/v1/messages", 405],
    ["GET", "api/v1/message/none", 404],
    ["GET", "api/v1/message/..%2F..%2Fx/raw", 404],
    ["GET", "api/v1/message/latest/part/9", 404],
    ["GET", "elsewhere", 404],
    ["GET", "elsewhere/api/v1/messages", 404],
  ];
  for (const [method, path, status, body] of cases) {
    assert.equal(
      (await call(inbox, path, { method, body })).status,
      status,
      `${path} ${body?.trim()}`,
    );
  }
  assert.deepEqual(await subjects(inbox), ["kept"]);
});

Deno.test("the routes of Mailpit that are left out say so", async () => {
  await using inbox = new Inbox();
  const ofMessage = [
    "sa-check",
    "link-check",
    "html-check",
    "part/2/thumb",
  ];
  const paths = ofMessage.map((it) => `message/latest/${it}`);
  for (const path of paths) {
    const { status, text } = await call(inbox, `api/v1/${path}`, {
      method: "PUT",
    });
    assert.equal(status, 501, path);
    assert.match(text, /^This inbox does not have Mailpit's \w/);
  }
});

Deno.test("info counts what came and went", async () => {
  await using inbox = new Inbox({ port: 0 }, {
    maxMessages: 1,
    dataSizeLimit: 9,
  });
  await send(inbox, "\na");
  await send(inbox, "\nb");
  using client = await SmtpClient.to(inbox);
  assert.match(await client.deliver("much too long\r\n"), /^552/);
  const { Messages, Unread, DatabaseSize, RuntimeStats: stats } =
    (await call(inbox, "api/v1/info")).json;
  assert.deepEqual([Messages, Unread, DatabaseSize], [1, 1, 5]);
  assert.deepEqual([
    stats.SMTPAccepted,
    stats.SMTPAcceptedSize,
    stats.SMTPRejected,
    stats.MessagesDeleted,
  ], [2, 10, 1, 1]);
});

Deno.test("a message that can't be parsed is listed, with its source", async () => {
  await using inbox = new Inbox();
  const message =
    `Subject: Many\nContent-Type: multipart/mixed; boundary=b\n\n${
      "--b\n\n".repeat(10_001)
    }`;
  await send(inbox, message);
  await send(inbox, "\0 no header at all");
  assert.deepEqual(await subjects(inbox), ["", "Many"]);
  const [{ From }, { ID }] = await listed(inbox);
  assert.equal(From.Address, "from@test");
  assert.equal((await call(inbox, `api/v1/message/${ID}`)).json.Text, "");
  assert.equal(
    (await call(inbox, `api/v1/message/${ID}/raw`)).text.replaceAll("\r", ""),
    `${message}\n`,
  );
});

Deno.test("in a text made from HTML, each web address ends at a space", async () => {
  await using inbox = new Inbox();
  const url = "http://a.test/x?a=1&b=(2)";
  const link = `<a href="${url.replace("&", "&amp;")}">`;
  const cases = {
    [`${link}Reset</a>, please`]: `Reset ( ${url} ), please`,
    [`See (${link}${url}</a>).`]: `See ( ${url} ).`,
    [`${link}<img alt=Logo></a>Hi`]: `Logo ( ${url} )Hi`,
    [`<title>T</title><p>${url}<p>a<br>b<td>c<td>d`]: `${url}\n\na\nb c d`,
    [`<div><div>${url}</div></div><div>next</div>`]: `${url}\nnext`,
    [`${"<b>\n".repeat(100_000)}deep`]: "deep",
  };
  for (const [html, text] of Object.entries(cases)) {
    await send(inbox, `Content-Type: text/html\n\n${html}`);
    assert.equal((await call(inbox, "view/latest.txt")).text, text);
  }
});

Deno.test("a part without a name downloads with its type's extension", async () => {
  await using inbox = new Inbox();
  const cases = {
    "text/calendar; method=REQUEST": "part-2.ics",
    "message/rfc822": "part-2.eml",
    "image/png\nContent-ID: <logo@x>": "logo@x.png",
    "image/png\nContent-ID: <logo.png>": "logo.png",
    "application/x-unheard-of": "part-2",
    "application/pdf; name=README": "README",
  };
  for (const [type, name] of Object.entries(cases)) {
    await send(inbox, `Content-Type: ${type}\n\nx`);
    const { headers } = await call(inbox, "api/v1/message/latest/part/2");
    assert.equal(headers.get("content-disposition").split('"')[1], name);
  }
});

Deno.test("doubled slashes in a path count as one", async () => {
  await using inbox = new Inbox();
  await send(inbox, RICH);
  assert.match((await call(inbox, "/view/latest.html")).text, /src="\/api\/v1/);
  assert.equal((await call(inbox, "/api//v1/messages")).json.total, 1);
});
