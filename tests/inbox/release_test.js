import assert from "node:assert/strict";
import { Inbox } from "../../inbox/mod.ts";
import { MailCatcher } from "../../smtpd/catcher.ts";
import { tempDir } from "../support/fixtures.js";
import { call, RICH, send } from "./support.js";

const release = (inbox, ...To) =>
  call(inbox, "api/v1/message/latest/release", {
    method: "POST",
    body: { To },
  });

Deno.test("a release goes only to those named, and shows no hidden recipient", async () => {
  using dir = tempDir();
  await using upstream = new MailCatcher();
  await using inbox = new Inbox({ port: 0 }, {
    maildir: dir.path,
    release: {
      remoteAddress: upstream.serverAddress,
      remoteAuth: { username: "me", password: "x" },
    },
  });
  await send(
    inbox,
    `Bcc: a@test,\n spy@test\nSender: S <s@test>\n${RICH}\nBcc: kept`,
    "spy@test",
  );
  assert.equal((await release(inbox, "real@test")).text, "ok");
  const { envelope, subject, allHeaders, attachments } = await upstream.next();
  assert.deepEqual(
    [
      envelope.mailFrom,
      envelope.rcptTos,
      envelope.user,
      subject,
      attachments.length,
    ],
    ["s@test", ["real@test"], "me", "Café order", 2],
  );
  assert.match(allHeaders["message-id"].join(), /^<[\w-]+@localhost>$/);
  const source = new TextDecoder().decode(envelope.data);
  assert.deepEqual(source.match(/spy|Bcc.*/g), ["Bcc: kept"]);
});

Deno.test("a release that is barred, refused or can't be made says why", async () => {
  await using upstream = new MailCatcher({ port: 0 }, {
    acceptRecipients: ["a@ok.test"],
  });
  await using inbox = new Inbox({ port: 0 }, {
    release: {
      remoteAddress: upstream.serverAddress,
      allowedRecipients: /@ok\.test$/g,
    },
  });
  await using plain = new Inbox();
  for (const target of [inbox, plain]) await send(target, RICH);
  const refuses = async (reason, ...args) => {
    const { status, text } = await release(...args);
    assert.equal(status, 400);
    assert.match(text, reason);
  };
  await refuses(/not enabled/, plain, "a@ok.test");
  await refuses(/No recipient/, inbox);
  await refuses(
    /"a@no.test" is not an allowed/,
    inbox,
    "a@ok.test",
    "a@no.test",
  );
  await refuses(/Invalid address/, inbox, "a@no.test>\r\nRCPT TO:<a@ok.test");
  assert.equal(upstream.messages.length, 0);
  await refuses(
    /a@ok.test: 250.*b@ok.test: 55/,
    inbox,
    "a@ok.test",
    "b@ok.test",
  );
  upstream.verifyConnection = () => "421 Closed";
  await refuses(/SMTP error: .*Closed/, inbox, "a@ok.test");
});
