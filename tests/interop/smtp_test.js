import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import nodemailer from "nodemailer";
import { MaildirServer, MailmanProxy, PureProxy } from "../../smtpd/mod.ts";
import { makeCertificate } from "../support/certificate.js";
import { serve, tempDir } from "../support/fixtures.js";
import { batteries, has, Process, run } from "../support/process.js";
import { inbox, SmtpClient } from "../support/smtp.js";

const PYTHON = "/usr/bin/python3";
const hasPython = has(PYTHON, "--version");
const hasAiosmtpd = has(PYTHON, "-c", "import aiosmtpd");
const hasMsmtp = has("msmtp", "--version");
const tls = await makeCertificate();
const MESSAGE = `Subject: test\r\n\r\n.dot\r\n..\r\n.\r\ncafé \t\r\n${
  "x".repeat(5000)
}\r\nend\r\n`;

const SMTPLIB = `
import smtplib, ssl, sys
with smtplib.SMTP("127.0.0.1", int(sys.argv[1]), "client.test") as smtp:
    if sys.argv[2] == "true":
        smtp.starttls(context=ssl.create_default_context(cafile="cert"))
        smtp.login("ada", "hunter2")
    smtp.sendmail("from@test", ["to@test"], open("message", "rb").read())
`;

const SENDERS = {
  smtplib: [
    hasPython,
    (port, secure, cwd) => run(PYTHON, ["-c", SMTPLIB, port, secure], { cwd }),
  ],
  swaks: [has("swaks", "--version"), (port, secure, cwd) => {
    // Without its fix-ups swaks adds no line, but leaves the dots to us.
    Deno.writeTextFileSync(`${cwd}/wire`, `${MESSAGE.replace(/^\./gm, "..")}.`);
    const login = "--tls --auth LOGIN --auth-user ada --auth-password hunter2";
    const args =
      `--server 127.0.0.1:${port} --from from@test --to to@test --pipeline ` +
      `--no-data-fixup --data @wire ${secure ? login : ""}`;
    return run("swaks", args.trim().split(" "), { cwd });
  }],
  nodemailer: [true, (port, secure) =>
    nodemailer.createTransport({
      host: "127.0.0.1",
      port,
      ...secure
        ? {
          requireTLS: true,
          tls: { ca: tls.cert },
          auth: { user: "ada", pass: "hunter2" },
        }
        : { ignoreTLS: true },
    }).sendMail({
      envelope: { from: "from@test", to: "to@test" },
      raw: Buffer.from(MESSAGE),
    })],
};

for (const [name, [isInstalled, send]] of Object.entries(SENDERS)) {
  for (const secure of [false, true]) {
    const how = secure ? "over STARTTLS with AUTH" : "in plain text";
    Deno.test(
      `${name} delivers byte for byte ${how}`,
      { ignore: !isInstalled },
      async () => {
        using dir = tempDir({ cert: tls.cert, message: MESSAGE });
        const authenticate = ({ password }) => password === "hunter2";
        await using server = inbox({ starttls: tls, hooks: { authenticate } });
        await send(server.serverAddress.port, secure, dir.path);
        const mail = await server.mail.next();
        assert.deepEqual(mail.data, new TextEncoder().encode(MESSAGE));
        assert.deepEqual(
          [mail.mailFrom, mail.rcptTos, mail.secure, mail.user],
          ["from@test", ["to@test"], secure, secure ? "ada" : undefined],
        );
      },
    );
  }
}

const sendWith = (command, line) => (port, cwd) =>
  run(command, line.replace("PORT", port).split(" "), {
    cwd,
    input: "Subject: logged in\n\n",
  });
const MSMTP = "--file=msmtprc --port=PORT --from=a@test b@test";

/** Senders that are set to log in, and know nothing of the server. */
const LOGINS = {
  smtplib: [hasPython, (port) =>
    run(PYTHON, [
      "-c",
      `import smtplib
with smtplib.SMTP("127.0.0.1", ${port}, "client.test") as smtp:
    smtp.login("any", "one")
    smtp.sendmail("a@test", ["b@test"], "Subject: logged in\\n\\n")`,
    ])],
  nodemailer: [true, (port) =>
    nodemailer.createTransport({
      host: "127.0.0.1",
      port,
      auth: { user: "any", pass: "one" },
      forceAuth: true,
    }).sendMail({ from: "a@test", to: "b@test", subject: "logged in" })],
  "msmtp by PLAIN": [hasMsmtp, sendWith("msmtp", `--auth=plain ${MSMTP}`)],
  "msmtp by CRAM-MD5": [
    hasMsmtp,
    sendWith("msmtp", `--auth=cram-md5 ${MSMTP}`),
  ],
  curl: [
    has("curl", "--version"),
    sendWith(
      "curl",
      "-sS --noproxy * smtp://127.0.0.1:PORT -u any:one --mail-from a@test --mail-rcpt b@test --crlf -T -",
    ),
  ],
};

for (const [name, [isInstalled, send]] of Object.entries(LOGINS)) {
  Deno.test(
    `${name} logs in to the plain command`,
    { ignore: !isInstalled },
    async () => {
      using dir = tempDir();
      dir.write(
        "msmtprc",
        "account default\nhost 127.0.0.1\nuser any\npassword one\n",
        0o600,
      );
      await using server = batteries([
        "smtpd",
        "--port=0",
        "--log-format=json",
      ]);
      await send((await server.address()).port, dir.path);
      const mail = JSON.parse((await server.match(/^.*"data".*\n/m))[0]);
      assert.equal(mail.user, "any");
      assert.match(mail.data, /Subject: logged in/);
    },
  );
}

const AIOSMTPD = `
import asyncio, json, ssl, sys
from aiosmtpd.lmtp import LMTP
from aiosmtpd.smtp import SMTP, AuthResult

class Handler:
    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("nobody"):
            return "550 5.1.1 No such mailbox"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if b"spam" in envelope.content:
            return "554 5.7.1 Spam"
        print(json.dumps([envelope.rcpt_tos, envelope.content.decode()]), flush=True)
        return "250 Taken"

async def main():
    protocol = LMTP if sys.argv[1] == "lmtp" else SMTP
    options = {}
    if sys.argv[1] == "provider":
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain("cert", "key")
        options = dict(
            tls_context=context, require_starttls=True, auth_required=True,
            authenticator=lambda *args: AuthResult(
                success=args[-1] == (b"ada", b"hunter2"), handled=False))
    server = await asyncio.get_running_loop().create_server(
        lambda: protocol(Handler(), hostname="aiosmtpd.test", **options), "127.0.0.1", 0)
    print("127.0.0.1:%d" % server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()

asyncio.run(main())
`;

const aiosmtpd = (kind, options) =>
  new Process(PYTHON, ["-c", AIOSMTPD, kind], options);
const received = async (process) =>
  JSON.parse((await process.match(/^\[.*\n/m))[0]);

Deno.test("PureProxy delivers to aiosmtpd, and passes on its refusals", {
  ignore: !hasAiosmtpd,
}, async () => {
  await using upstream = aiosmtpd("smtp");
  const options = { remoteAddress: await upstream.address(), map: new Map() };
  await using proxy = serve(new PureProxy({ port: 0 }, options));
  using client = await SmtpClient.to(proxy);
  assert.equal(await client.deliver("S: x\r\n\r\n..\r\n"), "250 2.0.0 Taken");
  assert.match(
    (await received(upstream))[1],
    /^Received: .*\r\nS: x\r\n\r\n\.\r\n$/s,
  );
  assert.equal(await client.deliver("spam\r\n"), "554 5.7.1 Spam");
  await client.ask("MAIL FROM:<>");
  assert.equal(
    await client.ask("RCPT TO:<nobody@test>"),
    "550 5.1.1 No such mailbox",
  );
});

Deno.test("the command relays to an aiosmtpd that demands STARTTLS and AUTH", {
  ignore: !hasAiosmtpd,
}, async () => {
  using dir = tempDir({ ...tls, password: "hunter2\n" });
  const options = { cwd: dir.path };
  await using upstream = aiosmtpd("provider", options);
  const where = `127.0.0.1:${(await upstream.address()).port}`;
  const relay = (line) =>
    batteries(`smtpd :0 ${line} --remote-ca cert`.split(" "), options);

  await using anonymous = relay(`smtp://${where}`);
  using refused = await SmtpClient.to(await anonymous.address());
  assert.deepEqual(await refused.codes("MAIL FROM:<>", "RCPT TO:<a@test>"), [
    250,
    451,
  ]);
  await anonymous.match(/Cannot relay .*530/);

  await using proxy = relay(
    `smtp://ada@${where} --remote-password-file password`,
  );
  using client = await SmtpClient.to(await proxy.address());
  const body = `S: x\r\n\r\n${`${"x".repeat(900)}\r\n`.repeat(500)}`;
  assert.equal(await client.deliver(body), "250 2.0.0 Taken");
  assert.ok((await received(upstream))[1].endsWith(body));
});

Deno.test("MailmanProxy delivers list mail to aiosmtpd's LMTP server", {
  ignore: !hasAiosmtpd,
}, async () => {
  await using mailman = aiosmtpd("lmtp");
  await using upstream = aiosmtpd("smtp");
  await using proxy = serve(
    new MailmanProxy({ port: 0 }, {
      mailmanAddress: await mailman.address(),
      remoteAddress: await upstream.address(),
      lists: ["dev@test"],
      map: new Map(),
    }),
  );
  using client = await SmtpClient.to(proxy);
  assert.match(await client.deliver("x\r\n", "dev@test"), /^250/);
  assert.match(await client.deliver("x\r\n", "ada@test"), /^250/);
  assert.deepEqual((await received(mailman))[0], ["dev@test"]);
  assert.deepEqual((await received(upstream))[0], ["ada@test"]);
});

Deno.test(
  "Python's mailbox reads the Maildir",
  { ignore: !hasPython },
  async () => {
    using dir = tempDir();
    const options = { directory: dir.path, map: new Map() };
    await using server = serve(new MaildirServer({ port: 0 }, options));
    using client = await SmtpClient.to(server);
    await client.deliver("Subject: kept\r\n\r\nbody\r\n", "a@test", "b@test");
    const output = await run(PYTHON, [
      "-c",
      `import json, mailbox, sys
[mail] = mailbox.Maildir(sys.argv[1])
print(json.dumps([mail["Return-Path"], mail.get_all("Delivered-To"), mail["Subject"], mail.get_payload().strip()]))`,
      dir.path,
    ]);
    assert.deepEqual(JSON.parse(output), [
      "<from@test>",
      ["a@test", "b@test"],
      "kept",
      "body",
    ]);
  },
);

Deno.test("smtplib's bytes with LF alone keep their dots", {
  ignore: !hasPython,
}, async () => {
  await using server = inbox();
  await run(PYTHON, [
    "-c",
    `import smtplib
with smtplib.SMTP("127.0.0.1", ${server.serverAddress.port}, "client.test") as smtp:
    smtp.sendmail("a@test", ["b@test"], b"S: x\\n\\nwww=\\n.example.test\\n.\\n..\\n")`,
  ]);
  assert.equal(
    new TextDecoder().decode((await server.mail.next()).data),
    "S: x\n\nwww=\n.example.test\n.\n..\n\r\n",
  );
});

Deno.test("a device that speaks only TLS 1.0 leaves one line", {
  ignore: !has("openssl", "version"),
}, async () => {
  const kinds = [["--require-tls", "-starttls smtp"], [
    "--implicit-tls",
    "-brief",
  ]];
  for (const [flag, clientFlags] of kinds) {
    await using server = batteries(["smtpd", ":0", "--tls", flag]);
    const { port } = await server.address();
    const args =
      `s_client -connect 127.0.0.1:${port} -tls1 -cipher DEFAULT@SECLEVEL=0 ${clientFlags}`;
    await new Process("openssl", args.split(" ")).done;
    await server.match(/failed at.*\n/);
    const { stderr } = await server.stop();
    assert.match(stderr, /^127\.0\.0\.1:\d+ failed at TLS: .*TLS 1\.0.*\n$/);
  }
});
