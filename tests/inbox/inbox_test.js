import assert from "node:assert/strict";
import { Inbox } from "../../inbox/mod.ts";
import { makeCertificate } from "../support/certificate.js";
import { captureConsole, freePort, tempDir } from "../support/fixtures.js";
import { SmtpClient } from "../support/smtp.js";
import { call, listed, RICH, send, subjects } from "./support.js";

Deno.test("next gives each message once, as it was sent, and leaves it listed", async () => {
  using dir = tempDir();
  for (const maildir of [undefined, dir.path]) {
    await using inbox = new Inbox({ port: 0 }, { maildir });
    const waits = [
      inbox.next({ to: "SPY@test" }),
      inbox.next({ to: "spy@test" }),
    ];
    using client = await SmtpClient.to(inbox);
    assert.match(client.hello, /SMTPUTF8/);
    assert.match(await client.ask(`AUTH PLAIN ${btoa("\0app\0any")}`), /^235/);
    await client.deliver("Subject: Other\r\n\r\n");
    await send(inbox, RICH, "spy@test");
    await send(inbox, "Subject: Second\n", "spy@test");
    const [rich, second] = await Promise.all(waits);
    assert.deepEqual([rich.links, rich.bcc, second.subject], [
      ["https://a.test/go"],
      ["spy@test"],
      "Second",
    ]);
    await assert.rejects(
      inbox.next({ filter: () => false, timeout: 1 }),
      /1 did not match: "Other" to to@test/,
    );
    const { envelope } = await inbox.next();
    assert.deepEqual([envelope.user, new TextDecoder().decode(envelope.data)], [
      "app",
      "Subject: Other\r\n\r\n",
    ]);
    assert.deepEqual((await listed(inbox)).map(({ Username }) => Username), [
      "",
      "",
      "app",
    ]);
  }
});

Deno.test("next does not give a message that was deleted", async () => {
  await using inbox = new Inbox();
  await send(inbox, "Subject: Old\n");
  await call(inbox, "api/v1/messages", { method: "DELETE" });
  await assert.rejects(inbox.next({ timeout: 1 }), /\(0 did not match\)/);
});

Deno.test("memory keeps the newest 500 messages, within a budget of bytes", async () => {
  await using inbox = new Inbox();
  using client = await SmtpClient.to(inbox);
  for (let i = 0; i < 502; i++) await client.deliver(`Subject: ${i}\r\n`);
  const kept = await subjects(inbox);
  assert.deepEqual([kept.length, kept[0], kept.at(-1)], [500, "501", "2"]);

  await using small = new Inbox({ port: 0 }, { maxBytes: 25 });
  for (const name of "abc") await send(small, `Subject: ${name}`);
  assert.deepEqual(await subjects(small), ["c", "b"]);
  await send(small, "Subject: Larger than the budget");
  assert.deepEqual(await subjects(small), ["Larger than the budget"]);
});

Deno.test("fetch works under any prefix, and needs no port of its own", async () => {
  await using inbox = new Inbox({ port: 0 }, { webAddress: null });
  assert.deepEqual([inbox.url, inbox.webAddress], ["", null]);
  await send(inbox, RICH);
  const { fetch } = inbox;
  for (const prefix of ["", "/mail", "/dev/a%20b", "/api/mail", "/view/mail"]) {
    const get = (path) => fetch(new Request(`http://app.test${prefix}${path}`));
    for (const path of ["", "/"]) {
      assert.match(await (await get(path)).text(), /<title>Inbox/);
    }
    assert.equal((await (await get("/api/v1/messages")).json()).total, 1);
    assert.ok(
      (await (await get("/view/latest.html")).text()).includes(
        `"${prefix}/api/v1/message/`,
      ),
    );
    assert.equal((await get("/api/v1/other")).status, 404);
  }
});

Deno.test("a stop frees both ports, and ends the waits of next and of the page", async () => {
  const stop = new AbortController();
  const inbox = new Inbox({ port: 0 }, { signal: stop.signal });
  const { json: version } = await call(inbox, "api/page/version");
  const held = inbox.fetch(
    new Request(`${inbox.url}api/page/version?after=${version}`),
  );
  const waiting = assert.rejects(inbox.next({ timeout: 0 }), /stopped/);
  stop.abort();
  await Promise.all([inbox.serveForever(), waiting]);
  assert.equal(await (await held).json(), version);
  for (const address of [inbox.serverAddress, inbox.webAddress]) {
    Deno.listen(address).close();
  }
});

Deno.test("an inbox that can't start leaves no port open", async () => {
  using dir = tempDir({ file: "" });
  using busy = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const [mail, webAddress] = [{ port: freePort() }, { port: freePort() }];
  assert.throws(
    () => new Inbox(mail, { webAddress: busy.addr }),
    Deno.errors.AddrInUse,
  );
  assert.throws(
    () => new Inbox(mail, { webAddress, maildir: dir.at("file") }),
    /as a Maildir/,
  );
  assert.throws(() => new Inbox(mail, { maxMessages: 0 }), /maxMessages/);
  await using _inbox = new Inbox(mail, { webAddress });
});

Deno.test("a setting is obeyed, refused, or warned of", async () => {
  const remoteAddress = { port: 25 };
  const refused = [
    [{ uiauth: { username: "a", password: "b" } }, /uiAuth/],
    [{ auth: { username: "a", password: "b" } }, /auth/],
    [{ uiAuth: { user: "a", pass: "b" } }, /username/],
    [{ allowedHosts: "mail.test" }, /a list/],
    [{ allowHosts: ["mail.test"] }, /allowedHosts/],
    [{ release: {} }, /remoteAddress/],
    [{ release: { remoteAddress, allowRecipients: /a/ } }, /allowedRecipients/],
    [{ release: { remoteAddress, allowedRecipients: "a" } }, /RegExp/],
    [{ release: { remoteAddress, remoteTLS: "implicit" } }, /remoteTls/],
    [{ enableChaos: "false" }, /enableChaos/],
  ];
  for (const [options, reason] of refused) {
    assert.throws(() => new Inbox({ port: 0 }, options), reason);
  }
  using printed = captureConsole();
  await using inbox = new Inbox({ port: 0 }, {
    mailDir: "mail",
    remoteAddress,
    drainTimeout: 2 ** 31,
  });
  const waits = [Infinity, 2 ** 31].map((timeout) =>
    inbox.next({ timeout, To: "a" })
  );
  for (const _ of waits) await send(inbox, "Subject: a\n");
  await Promise.all(waits);
  assert.match(printed.all.join(), /see release.*mean maildir.*mean to\?/);
});

Deno.test("a certificate in webAddress serves the page over HTTPS", async () => {
  const tls = await makeCertificate();
  await using inbox = new Inbox({ port: 0 }, {
    webAddress: { port: 0, ...tls },
  });
  using client = Deno.createHttpClient({ caCerts: [tls.cert] });
  const url = inbox.url.replace("127.0.0.1", "localhost");
  assert.match(url, /^https:/);
  assert.match((await call({ url }, "", { client })).text, /<title>Inbox/);
});
