import assert from "node:assert/strict";
import { MailCatcher } from "../../smtpd/catcher.ts";
import { ROOT, tempDir } from "../support/fixtures.js";
import { batteries, denoRun, Process } from "../support/process.js";
import { SmtpClient } from "../support/smtp.js";
import { call, listed, send, subjects } from "./support.js";

/** Starts the command on free ports, with only these permissions. */
async function start(args = [], permissions = []) {
  const all = denoRun(
    "--allow-net",
    ...permissions,
    `${ROOT}cli.ts`,
    "inbox",
    "--port=0",
    "--smtp-port=0",
    ...args,
  );
  const inbox = new Process(Deno.execPath(), all);
  [inbox.url] = await inbox.match(/http:[^\s"]+\//);
  inbox.serverAddress = await inbox.address();
  return inbox;
}

Deno.test("the command needs only the network, keeps --max messages, and logs each", async () => {
  await using inbox = await start(["--max", 1]);
  await send(inbox, "Subject: a\n");
  await send(inbox, "Subject: b\n", "b@test");
  assert.deepEqual(await subjects(inbox), ["b"]);
  assert.match((await call(inbox, "")).text, /<title>Inbox/);
  assert.equal((await call(inbox, "api/v1/info")).json.Messages, 1);
  await inbox.match(/sent 14 bytes from <from@test> to <b@test>: 250/);
});

Deno.test("mail, read marks, tags and ids in a Maildir survive kill -9", async () => {
  using dir = tempDir();
  const open = () =>
    start(["--maildir", dir.path], [
      `--allow-read=${dir.path}`,
      `--allow-write=${dir.path}`,
    ]);
  await using first = await open();
  for (const name of "abc") {
    await send(first, `Subject: ${name}\n`, `${name}@test`);
  }
  await call(first, "api/v1/message/latest?query=subject:b");
  const body = { IDs: [(await listed(first))[0].ID], Tags: ["mine"] };
  await call(first, "api/v1/tags", { method: "PUT", body });
  const before = await listed(first);
  await first.stop("SIGKILL");
  await using second = await open();
  assert.deepEqual(await listed(second), before);
  assert.deepEqual(await subjects(second, "is:read bcc:b@test"), ["b"]);
  assert.deepEqual(await subjects(second, "tag:mine"), ["c"]);
});

Deno.test("the command takes logins for the page and for senders, TLS, and JSON logs", async () => {
  using dir = tempDir({ login: "\ufeffme:pass\r\n" });
  const flags = [
    "--ui-auth-file",
    dir.at("login"),
    "--auth",
    "app:key",
    "--tls",
    "--log-format",
    "json",
  ];
  await using inbox = await start(flags, ["--allow-read"]);
  assert.equal((await call(inbox, "")).status, 401);
  assert.equal(
    (await call(inbox, "", {
      headers: { authorization: `Basic ${btoa("me:pass")}` },
    })).status,
    200,
  );
  using client = await SmtpClient.to(inbox);
  assert.match(client.hello, /STARTTLS/);
  const login = (password) => `AUTH PLAIN ${btoa(`\0app\0${password}`)}`;
  assert.deepEqual(
    await client.codes("MAIL FROM:<>", login("wrong"), login("key")),
    [530, 535, 235],
  );
  await client.deliver("\r\n");
  const { user, to, status } = JSON.parse(
    (await inbox.match(/.*"status".*\n/))[0],
  );
  assert.deepEqual([user, to, status], ["app", ["to@test"], 250]);
});

Deno.test("a mistake on the command line is named in one line", async () => {
  using busy = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const cases = [
    ["--max many", 2, /--max "many"/],
    ["--ui-auth me", 2, /--ui-auth: expected USER:PASS/],
    ["--require-tls", 2, /needs a certificate/],
    ["--api-cors a.test/x", 2, /--api-cors: Invalid origin/],
    ["--release-allow a", 2, /needs --release/],
    ["--release :25 --release-allow (", 2, /--release-allow: /],
    ["--maildir=", 2, /--maildir/],
    [`--port ${busy.addr.port}`, 1, new RegExp(`:${busy.addr.port}`)],
  ];
  for (const [args, expected, cause] of cases) {
    const { code, stderr } = await batteries([
      "inbox",
      "--smtp-port=0",
      ...args.split(" "),
    ]).done;
    assert.equal(code, expected, args);
    assert.match(stderr, /^batteries: .*\n$/);
    assert.match(stderr, cause);
  }
});

Deno.test("the command takes an upstream, origins and chaos", async () => {
  await using upstream = new MailCatcher();
  await using inbox = await start([
    `--release=smtp://127.0.0.1:${upstream.serverAddress.port}`,
    "--release-allow=^a@",
    "--api-cors=a.test, b.test:81",
    "--enable-chaos",
  ]);
  await send(inbox, "Subject: Out\n");
  const statuses = [];
  for (const to of ["b@test", "a@test"]) {
    const init = {
      method: "POST",
      body: { To: [to] },
      headers: { origin: "http://b.test:81" },
    };
    statuses.push(
      (await call(inbox, "api/v1/message/latest/release", init)).status,
    );
  }
  assert.deepEqual([statuses, (await upstream.next()).subject], [
    [400, 200],
    "Out",
  ]);
  assert.equal((await call(inbox, "api/v1/webui")).json.ChaosEnabled, true);
});
