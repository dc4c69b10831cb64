// Gives the same mail and requests to Mailpit and to the inbox, through npm's
// mailpit-api. The answers must be the same, but for what is listed here.

import assert from "node:assert/strict";
import { once } from "node:events";
import { isDeepStrictEqual } from "node:util";
import { MailpitClient } from "mailpit-api";
import nodemailer from "nodemailer";
import { Inbox } from "../../inbox/mod.ts";
import { MailCatcher } from "../../smtpd/catcher.ts";
import { Events, eventually, freePort, tempDir } from "../support/fixtures.js";
import { has, Process } from "../support/process.js";
import { makeMessages } from "./inbox_messages.js";

/** The labels of the answers that differ, by the reason. */
const DIFFERENCES = {
  "Mailpit runs list items together": ['search "one two"', "table Snippet"],
  "we also look in the text beside HTML, and in inline files' names": [
    'search "text side"',
    "search old.eml",
    "embedded Snippet",
  ],
  "Mailpit looks for addresses in their JSON": [
    'search to:"Doe, Jo"',
    "search to:address",
  ],
  "Mailpit minds letter case outside ASCII in a subject": [
    "search subject:привет",
  ],
  "Mailpit passes SQL's wildcards on": ["search p_ain"],
  "we refuse a term that can't be read, lest it delete everything": [
    "search larger:huge",
    "search to:",
    "search after:soon",
  ],
  "a file that the body doesn't show is an attachment, even if it doesn't say so":
    [
      "search has:attachment",
      "search has:attachments",
      "python-no-disposition count",
      "python-no-disposition Attachments",
      "python-no-disposition Inline",
    ],
  "Mailpit hides a part that has no name": [
    "php-ical Inline",
    "python-forward Attachments",
    "amp Inline",
    "invitation Inline",
  ],
  "the wording of an error is our own": ["bad-list ListUnsubscribe"],
  "Mailpit drops a tag's letters outside ASCII": [
    "tags-in-scripts in the list",
    "tags-in-scripts Tags",
  ],
  "Mailpit writes a rule between two texts": [
    "inline-text Snippet",
    "inline-text Text",
  ],
};

const SEARCHES = String.raw`
thanks|THANKS ada|"thanks ada"|"Thanks, Ada"|"ada and bob see you"|"ada thanks"|-thanks|!"thanks ada"
reset|app.test/reset|"hello reset it"|hidden|color:red|"order tea"|"one two"|"rich side"|"text side"
привет|ПРИВЕТ|世界|😀|مرحبا|grüße|déjà|ご注文|заказ|café|100%|résumé|data.csv|отчёт|ancient|old.eml
from:app@|from:山田|from:"O'Neil"|from:bounce|-from:a.test|to:jo@b.test|to:<al@b.test>|to:"Doe, Jo"|to:one@
cc:cc@|bcc:spy2|bcc:@|-bcc:spy|reply-to:help|addressed:spy@|addressed:help@|-addressed:ada|to:address
subject:php|subject:"très long très"|subject:PLAIN|subject:привет|-subject:python|message-id:@a.test
tag:billing|tag:BILLING|tag:bill|tag:"two words"|-tag:one|tag:one tag:two|is:tagged|-is:tagged|tag:none
is:read|is:unread|-is:read|is:nothing|has:attachment|has:attachments|-has:attachment subject:php|has:inline
larger:3k|smaller:3kb|larger:0.5M|"larger:3 kb"|-larger:3000|larger:huge|thanks to:|to:|p_ain|"a.test ada"
after:1700000000|before:1700000000|after:1700000000000|after:4102444800|after:2020|after:2020-01|after:20200102
after:2020-01-02|before:2020/1/2|after:01/02/2020|after:1/2/20|after:2020.01.02|-after:2020-01-02
after:"2020-01-02 15:04"|after:"2020-01-02 3:04:05 PM"|after:"2 Jan 2020"|after:"January 2nd, 2020"
before:"Thu, 02 Jan 2020 15:04:05 -0700"|before:2020-01-02T15:04:05Z|before:2020-Jan-02|after:soon
`.trim().split(/[|\n]/);

const FROM_TO = {
  From: { Email: "api@a.test" },
  To: [{ Email: "ada@b.test" }],
};
const DRAFTS = {
  least: FROM_TO,
  text: { ...FROM_TO, Subject: "s", Text: "one\ntwo" },
  html: { ...FROM_TO, HTML: "<p>only</p>" },
  most: {
    From: { Name: 'Zoë "Z" O, Neil', Email: "api+sent@a.test" },
    To: [{ Name: "山田 太郎", Email: "y@b.test" }, {
      Name: "Doe, Jo",
      Email: "Jo@B.test",
    }],
    Cc: [{ Email: "cc@c.test" }],
    Bcc: ["spy@d.test"],
    ReplyTo: [{ Name: "Help", Email: "help@a.test" }],
    Subject: "Привет 😀 ".repeat(9).trim(),
    Text: "é",
    HTML: '<img src="cid:logo">',
    Tags: ["Tag 1", "billing"],
    Headers: { "X-Own": "1", "Message-ID": "<own@a.test>" },
    Attachments: [
      { Filename: "отчёт.pdf", Content: btoa("%PDF-1.4") },
      {
        Filename: "l.png",
        ContentType: "image/png",
        ContentID: "logo",
        Content: "AAH/",
      },
    ],
  },
  "only-bcc": { From: FROM_TO.From, Bcc: ["spy@d.test"], Text: "x" },
  "no-sender": { To: FROM_TO.To },
  "no-recipient": { From: FROM_TO.From },
  "bad-address": { ...FROM_TO, Cc: [{ Email: "nobody" }] },
  "bad-base64": { ...FROM_TO, Attachments: [{ Filename: "a", Content: "!" }] },
  "own-field": { ...FROM_TO, Headers: { subject: "x" } },
};

async function startMailpit(upstream) {
  const dir = tempDir({
    "relay.yaml":
      `host: 127.0.0.1\nport: ${upstream.port}\nallowed-recipients: '@ok\\.test$'\n`,
  });
  const [port, webPort] = [freePort(), freePort()];
  const process = new Process("mailpit", [
    "--disable-version-check",
    "--smtp-disable-rdns",
    "--smtp-auth-accept-any",
    "--smtp-auth-allow-insecure",
    "--enable-chaos",
    "--api-cors=app.test:3000",
    `--smtp=127.0.0.1:${port}`,
    `--listen=127.0.0.1:${webPort}`,
    `--database=${dir.at("mail.db")}`,
    `--smtp-relay-config=${dir.at("relay.yaml")}`,
  ]);
  await process.match(/accessible via/);
  const url = `http://127.0.0.1:${webPort}/`;
  await eventually(() =>
    fetch(`${url}readyz`).then((it) => it.text().then(() => it.ok), () => false)
  );
  return {
    url,
    serverAddress: { port },
    async [Symbol.asyncDispose]() {
      await process[Symbol.asyncDispose]();
      dir[Symbol.dispose]();
    },
  };
}

const nameOf = ({ Subject }) => Subject.split(" ")[0];
const statusOf = (promise) =>
  promise.catch((error) =>
    /Error: (\d{3}) /.exec(error.message)?.[1] ?? assert.fail(error)
  );
/** Mailpit's bodies have CRLF, and ours LF. */
const unix = (text) => text.replaceAll("\r\n", "\n");

/** Leaves out ids, times, and the size, which counts fields that Mailpit adds. */
function comparable(
  { ID: _id, Created: _at, Size: _size, MessageID, ...rest },
) {
  // Mailpit gives null for an empty list here, but not in a whole message.
  for (const name of ["To", "Cc", "Bcc"]) rest[name] ??= [];
  // It makes up a Message-ID for a message that has none, and we leave that empty.
  return {
    ...rest,
    MessageID: /@(mailpit|localhost)$/.test(MessageID) ? "" : MessageID,
  };
}

async function recordMessage(api, id, note) {
  const message = comparable(await api.getMessageSummary(id));
  const { Attachments, Inline, Text, HTML, Date: date, ...rest } = message;
  const headers = await api.getMessageHeaders(id);
  // Parts are numbered differently, so each is fetched by its own PartID.
  const files = (list) =>
    Promise.all(list.map(async ({ PartID, ...file }) => (
      {
        ...file,
        content: (await (await api.getMessageAttachment(id, PartID)).bytes())
          .toHex(),
      }
    )));
  // In a text made from HTML, Mailpit also draws stars and rules.
  const words = (text) =>
    HTML
      ? text.replace(/\*|-{2,}/g, "").split(/\s+/).filter(Boolean)
      : unix(text);
  const view = await statusOf(api.renderMessageHTML(id));
  const source = await api.getMessageSource(id);
  const answers = {
    ...rest,
    Date: Math.abs(Date.parse(date) - Date.now()) < 600_000 || Date.parse(date),
    Attachments: await files(Attachments),
    Inline: await files(Inline),
    Text: words(Text),
    HTML: unix(HTML),
    textView: await api.renderMessageText(id) === Text,
    htmlView: unix(view).replaceAll(id, "ID").replace(
      /part\/[\d.]+/g,
      "part/N",
    ),
  };
  for (const name in answers) note(name, answers[name]);
  return { headers, source };
}

/** Puts one server through everything, and gives its answers by label. */
async function examine(server, messages, upstream) {
  const answers = new Map();
  const note = (label, value) => answers.set(label, value);
  const api = new MailpitClient(server.url);
  const mailer = nodemailer.createTransport({
    host: "127.0.0.1",
    port: server.serverAddress.port,
    auth: { user: "app", pass: "any" },
  });
  const listed = async () => (await api.listMessages(0, 0)).messages;
  const names = async (query) =>
    (await api.searchMessages({ query, limit: 500 })).messages.map(nameOf)
      .sort();

  for (const message of messages) await mailer.sendMail(message);
  const all = await listed();
  assert.equal(all.length, messages.length);
  const ids = Object.fromEntries(all.map((it) => [nameOf(it), it.ID]));
  await api.setReadStatus({ IDs: [ids.plain, ids.both], Read: true });
  for (const query of SEARCHES) {
    note(`search ${query}`, await statusOf(names(query)));
  }
  for (const [start, limit] of [[0, 3], [44, 50], [99, 1]]) {
    const page = await api.listMessages(start, limit);
    note(`page ${start}`, {
      ...page,
      tags: page.tags.length,
      messages: page.messages.length,
    });
  }
  for (const summary of all) {
    const name = nameOf(summary);
    const { Snippet, Attachments, ...rest } = comparable(summary);
    note(`${name} in the list`, rest);
    note(`${name} Snippet`, Snippet);
    note(`${name} count`, Attachments);
    const { headers, source } = await recordMessage(
      api,
      summary.ID,
      (field, it) => note(`${name} ${field}`, it),
    );
    // Mailpit puts fields of its own in front of what was sent.
    note(`${name} source`, source.slice(source.indexOf("\r\n\r\n")));
    const { Received: _, "Message-Id": _id, ...sent } = headers;
    note(`${name} headers`, sent);
  }

  const socket = new WebSocket(`${server.url}api/events`);
  const [events, stats] = [new Events(), new Events()];
  socket.onmessage = ({ data }) => {
    const { Type, Data } = JSON.parse(data);
    (Type === "stats" ? stats : events).push({ Type, Data });
  };
  await once(socket, "open");
  const steps = {
    "mark one": () => api.setReadStatus({ IDs: [ids.plain], Read: false }),
    "mark a search": () =>
      api.setReadStatus({ Search: "subject:php", Read: false }),
    "mark both ways": () =>
      api.setReadStatus({ IDs: [ids.plain], Search: "x" }),
    "delete a tag": () =>
      api.deleteTag("café").catch(() => api.deleteTag("caf")),
    "set tags": () =>
      api.setTags({
        IDs: [ids.plain, ids.html],
        Tags: ["BILLING", "new one", "a!b"],
      }),
    "clear tags": () => api.setTags({ IDs: [ids.html], Tags: [] }),
    "rename a tag": () => api.renameTag("New One", "renamed"),
    "rename its case": () => api.renameTag("renamed", "Renamed"),
    "rename onto another": () => api.renameTag("renamed", "billing"),
    "rename to nothing": () => api.renameTag("renamed", "!"),
    "rename no tag": () => api.renameTag("none", "x"),
    "delete no tag": () => api.deleteTag("none"),
    "delete one": () => api.deleteMessages({ IDs: [ids.plus] }),
    "delete a search": () =>
      api.deleteMessagesBySearch({ query: "subject:ruby" }),
    "delete no search": () => api.deleteMessagesBySearch({ query: "" }),
    "get no message": () => api.getMessageSummary("none"),
    "get no part": () => api.getMessageAttachment(ids.plain, "9"),
    "get no latest": () =>
      api.request("GET", "/api/v1/message/latest?query=nowhere"),
  };
  for (const [label, step] of Object.entries(steps)) {
    note(label, await statusOf(step()));
    const state = (await listed()).map((it) =>
      `${nameOf(it)} ${it.Read} ${it.Tags}`
    );
    if (!label.startsWith("mark")) {
      note(`tags after ${label}`, await api.getTags());
    }
    note(`after ${label}`, state.sort().join("\n").replace(/café?$/m, ""));
  }
  const { Messages, Unread, Tags, RuntimeStats, ...info } = await api.getInfo();
  note("info", [
    Messages,
    Unread,
    Tags,
    Object.keys(info),
    Object.keys(RuntimeStats),
  ]);
  note("counts", [RuntimeStats.SMTPAccepted, RuntimeStats.MessagesDeleted]);
  note("webui", await api.getConfiguration());
  for (
    const To of [["a@ok.test", "b@ok.test"], ["a@ok.test", "a@no.test"], [
      "nobody",
    ], []]
  ) {
    note(
      `release to ${To}`,
      await statusOf(api.releaseMessage(ids.people, { To })),
    );
  }
  const { envelope, headers, ...released } = await upstream.next();
  const { MessageID } = await api.getMessageSummary(ids.people);
  note("released", [
    envelope.mailFrom,
    envelope.rcptTos,
    released.to,
    released.text,
    headers.bcc,
  ]);
  note("released anew", [
    headers["message-id"].includes(MessageID),
    upstream.messages.length,
  ]);

  await api.deleteMessages();
  await mailer.sendMail(messages[0]);
  while ((await events.next()).Type !== "new");
  for (const [i, { Type, Data }] of events.all.entries()) {
    events.all[i] = Type === "new"
      ? comparable(Data)
      : `${Type} ${Object.keys(Data ?? {})}`;
  }
  note("kinds of event", new Set(events.all));
  note("stats", Object.keys((await stats.next()).Data));
  socket.close();
  await once(socket, "close");

  for (const [name, draft] of Object.entries(DRAFTS)) {
    const { ID, ...refusal } = await statusOf(api.sendMessage(draft));
    note(`send ${name}`, refusal);
    if (ID) {
      await recordMessage(
        api,
        ID,
        (field, it) => note(`send ${name} ${field}`, it),
      );
    }
  }
  const certain = { ErrorCode: 452, Probability: 100 };
  for (
    const triggers of [
      { Sender: certain },
      { Recipient: { Probability: 100 } },
      { Authentication: certain },
      {},
      { Sender: { ErrorCode: 200 } },
      { Sender: { Probability: 101 } },
    ]
  ) {
    note(`chaos ${JSON.stringify(triggers)}`, [
      await statusOf(api.setChaosTriggers(triggers)),
      await api.getChaosTriggers(),
      await mailer.sendMail(messages[0]).then(
        () => "sent",
        ({ response }) => response,
      ),
    ]);
  }
  for (
    const [method, path, origin] of [
      ["GET", "livez"],
      ["GET", "readyz"],
      ["GET", "/view/latest.txt"],
      ["GET", "api/v1/messages?before=2020-01-02"],
      ["GET", "api/v1/tags", "http://app.test:3000"],
      ["OPTIONS", "api/v1/tags", "http://app.test:3000"],
      ["GET", "api/v1/tags", "http://other.test"],
    ]
  ) {
    const response = await fetch(server.url + path, {
      method,
      headers: origin && { origin },
    });
    const text = await response.text();
    note(`${method} ${path} ${origin ?? ""}`.trim(), [
      response.status,
      origin && response.headers.has("access-control-allow-origin"),
      /"count":\d+/.exec(text)?.[0],
    ]);
  }
  return answers;
}

Deno.test("the inbox answers as Mailpit does", {
  ignore: !has("mailpit", "--help") || !has("python3", "--version") ||
    !has("php", "-r", 'require "libphp-phpmailer/autoload.php";') ||
    !has("ruby", "-rmail", "-e1"),
}, async () => {
  const messages = await makeMessages();
  assert.ok(messages.length >= 40);
  await using upstream = new MailCatcher();
  await using mailpit = await startMailpit(upstream.serverAddress);
  await using inbox = new Inbox({ port: 0 }, {
    enableChaos: true,
    apiCors: ["app.test:3000"],
    release: {
      remoteAddress: upstream.serverAddress,
      allowedRecipients: /@ok\.test$/,
    },
  });
  const theirs = await examine(mailpit, messages, upstream);
  const ours = await examine(inbox, messages, upstream);
  const expected = new Set(Object.values(DIFFERENCES).flat());
  const surprises = [
    ...new Set([...theirs.keys(), ...ours.keys(), ...expected]),
  ]
    .filter((label) =>
      isDeepStrictEqual(theirs.get(label), ours.get(label)) ===
        expected.has(label)
    )
    .map((label) =>
      `${label}\n  Mailpit: ${JSON.stringify(theirs.get(label))}\n  inbox:   ${
        JSON.stringify(ours.get(label))
      }`
    );
  assert.ok(surprises.length === 0, surprises.join("\n"));
});
