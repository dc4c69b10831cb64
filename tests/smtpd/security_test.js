import assert from "node:assert/strict";
import { DebuggingServer, PureProxy, SMTPChannel } from "../../smtpd/mod.ts";
import { makeCertificate } from "../support/certificate.js";
import { Client } from "../support/client.js";
import { captureConsole, serve } from "../support/fixtures.js";
import { inbox, SmtpClient } from "../support/smtp.js";

const tls = await makeCertificate();
const authenticate = ({ username, password }) =>
  Promise.resolve(username === "ada" && password === "hunter2");
const PLAIN = btoa("\0ada\0hunter2");

/** Stands in for a client on another machine. */
class Remote extends SMTPChannel {
  peer = { hostname: "192.0.2.1", port: 1 };
}

Deno.test("STARTTLS forgets all state, and drops buffered plain text", async () => {
  await using server = inbox({ starttls: tls, hooks: { authenticate } });
  using client = await SmtpClient.to(server);
  assert.match(client.hello, /STARTTLS/);
  await client.codes(`AUTH PLAIN ${PLAIN}`, "MAIL FROM:<>");
  assert.match(await client.ask("STARTTLS\r\nEHLO injected"), /^220/);
  await client.startTls(tls);
  assert.deepEqual(await client.codes("RCPT TO:<a@test>", "MAIL FROM:<>"), [
    503,
    503,
  ]);
  assert.doesNotMatch(await client.ask("EHLO secure.test"), /STARTTLS/);
  assert.match(await client.ask("STARTTLS"), /^503/);
  await client.deliver("x\r\n");
  const { secure, user, greeting } = await server.mail.next();
  assert.deepEqual([secure, user, greeting], [true, undefined, "secure.test"]);
});

Deno.test("a failed handshake costs that connection only", async () => {
  await using server = inbox({ starttls: tls });
  using client = await SmtpClient.to(server);
  await client.ask("STARTTLS");
  await client.send("this is no handshake\r\n");
  assert.doesNotMatch(await client.rest(), /\d{3} /);
  using next = await SmtpClient.to(server);
  assert.match(next.hello, /^250/);
  assert.deepEqual(server.errors.all, []);
});

Deno.test("implicit TLS greets after the handshake", async () => {
  await using server = inbox({ tls, requireTls: true });
  using client = new SmtpClient((await Client.to(server)).conn);
  await client.startTls(tls);
  assert.match(await client.reply(), /^220/);
  await client.ask("EHLO x");
  await client.deliver("");
  assert.equal((await server.mail.next()).secure, true);
});

Deno.test("requireTls and requireAuth hold mail back until they are met", async () => {
  await using server = inbox({
    starttls: tls,
    requireTls: true,
    requireAuth: true,
    hooks: { authenticate },
  });
  using client = await SmtpClient.to(server);
  assert.doesNotMatch(client.hello, /AUTH/);
  assert.deepEqual(
    await client.codes(
      "MAIL FROM:<>",
      `AUTH PLAIN ${PLAIN}`,
      "NOOP",
      "STARTTLS",
    ),
    [530, 530, 250, 220],
  );
  await client.startTls(tls);
  assert.deepEqual(
    await client.codes(
      "EHLO x",
      "MAIL FROM:<>",
      "VRFY a",
      `auth plain ${PLAIN}`,
    ),
    [250, 530, 530, 235],
  );
  await client.deliver("");
  assert.equal((await server.mail.next()).user, "ada");
});

Deno.test("PLAIN and LOGIN work with and without a first response", async () => {
  await using server = inbox({ hooks: { authenticate } });
  const dialogues = [
    [["AUTH PLAIN", PLAIN, "AUTH LOGIN"], [334, 235, 503]],
    [["AUTH LOGIN", btoa("ada"), btoa("hunter2")], [334, 334, 235]],
    [[`AUTH LOGIN ${btoa("ada")}`, btoa("hunter2")], [334, 235]],
    [[`AUTH PLAIN ${btoa("root\0ada\0hunter2")}`], [535]],
    [["AUTH LOGIN", "*", "AUTH PLAIN !", "AUTH PLAIN ="], [334, 501, 501, 501]],
    [["AUTH CRAM-MD5", "AUTH"], [504, 501]],
    [["AUTH PLAIN", "A".repeat(20_000)], [334, 500]],
    [["MAIL FROM:<>", "AUTH LOGIN"], [250, 503]],
  ];
  for (const [lines, codes] of dialogues) {
    using client = await SmtpClient.to(server);
    assert.deepEqual(await client.codes(...lines), codes);
  }
});

Deno.test("a device may log in and send without the EHLO that is due", async () => {
  await using server = inbox({
    starttls: tls,
    requireAuth: true,
    hooks: { authenticate },
  });
  for (const first of ["HELO x", "STARTTLS"]) {
    using client = await SmtpClient.to(server, first);
    if (first === "STARTTLS") await client.startTls(tls);
    const lines = [`AUTH PLAIN ${PLAIN}=`, "MAIL FROM:<> SIZE=1"];
    assert.deepEqual(await client.codes(...lines), [235, 250]);
  }
});

Deno.test("failed logins are capped, and a broken hook logs no one in", async () => {
  const results = [() => "yes", () => assert.fail(), () => false];
  await using server = inbox({
    hooks: { authenticate: () => results.shift()() },
  });
  using client = await SmtpClient.to(server);
  const attempt = `AUTH PLAIN ${PLAIN}`;
  assert.deepEqual(await client.codes(attempt, attempt, attempt), [
    535,
    454,
    535,
  ]);
  assert.match(await client.rest(), /^421/);
});

Deno.test("another machine is offered AUTH in plain text only on request", async () => {
  const hooks = { authenticate, channelClass: Remote };
  for (const [allowInsecureAuth, code] of [[false, 538], [true, 235]]) {
    await using server = inbox({ allowInsecureAuth, hooks });
    using client = await SmtpClient.to(server);
    assert.equal(client.hello.includes("AUTH"), allowInsecureAuth);
    assert.deepEqual(await client.codes(`AUTH PLAIN ${PLAIN}`), [code]);
  }
});

Deno.test("the debug log shows the dialogue without credentials", async () => {
  using log = captureConsole();
  await using server = inbox({ debug: true, hooks: { authenticate } });
  using client = await SmtpClient.to(server);
  const password = btoa("hunter2");
  await client.codes(
    "AUTH LOGIN",
    btoa("bob"),
    password,
    `AUTH PLAIN ${PLAIN}`,
    password,
  );
  const all = log.all.join("\n");
  assert.match(all, /< EHLO client.test[^]*> 235 /);
  for (const secret of [PLAIN, password, "hunter2"]) {
    assert.ok(!all.includes(secret));
  }
});

Deno.test("acceptAnyLogin takes every mechanism and name, from any machine", async () => {
  const hooks = { channelClass: Remote };
  await using server = inbox({ acceptAnyLogin: true, hooks });
  const logins = [
    [[`AUTH PLAIN ${btoa("root\0ada\0x")}`], "ada"],
    [["AUTH LOGIN", "", ""], ""],
    [["AUTH CRAM-MD5", btoa("a b 0123abcd")], "a b"],
  ];
  for (const [lines, user] of logins) {
    using client = await SmtpClient.to(server);
    assert.match(client.hello, /AUTH PLAIN LOGIN/);
    assert.equal((await client.codes(...lines)).at(-1), 235);
    await client.deliver("");
    assert.equal((await server.mail.next()).user, user);
  }
});

Deno.test("DebuggingServer accepts any login, unless it is meant to check", async () => {
  const cases = [
    [{}, {}, 235],
    [{ requireAuth: true }, {}, 502],
    [{}, { authenticate }, 538],
    [{ allowInsecureAuth: true }, { authenticate }, 535],
  ];
  for (const [options, hooks, code] of cases) {
    await using server = serve(
      new DebuggingServer({ port: 0 }, { map: new Map(), ...options }),
    );
    Object.assign(server, hooks, { channelClass: Remote });
    using client = await SmtpClient.to(server);
    const login = `AUTH PLAIN ${btoa("\0any\0one")}`;
    assert.deepEqual(await client.codes(login), [code]);
  }
});

Deno.test("a proxy never accepts any login", () => {
  const options = { remoteAddress: { port: 25 }, acceptAnyLogin: true };
  assert.throws(() => new PureProxy({ port: 0 }, options), /right to relay/);
});

Deno.test("a certificate is replaced while the server runs, but not by a bad one", async () => {
  const next = await makeCertificate();
  for (const option of ["starttls", "tls"]) {
    await using server = inbox({ [option]: tls });
    server.replaceCertificate(next);
    assert.throws(() => server.replaceCertificate({ ...tls, key: next.key }));
    using client = new SmtpClient((await Client.to(server)).conn);
    if (option === "starttls") {
      await client.reply();
      await client.ask("STARTTLS");
    }
    await client.startTls(next);
    assert.match(await client.ask("NOOP"), /^2/);
  }
});
