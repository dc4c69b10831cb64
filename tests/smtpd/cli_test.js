import assert from "node:assert/strict";
import { makeCertificate } from "../support/certificate.js";
import { ROOT, tempDir } from "../support/fixtures.js";
import { batteries } from "../support/process.js";
import { inbox, SmtpClient } from "../support/smtp.js";

Deno.test("smtpd takes Python's flags, prints mail, and stops on SIGINT", async () => {
  await using server = batteries(
    "smtpd -n -c DebuggingServer -s 100 -u -d localhost:0".split(" "),
  );
  using client = await SmtpClient.to(await server.address());
  assert.match(client.hello, /SIZE 100[^]*SMTPUTF8/);
  await client.deliver("Subject: printed\r\n");
  const { code, stdout, stderr } = await server.stop("SIGINT");
  assert.equal(code, 0);
  assert.match(stdout, /^Subject: printed$/m);
  assert.match(stderr, /< RCPT TO:<to@test>/);
  assert.match(await client.rest(), /^421/);
});

Deno.test("smtpd relays, after STARTTLS and a login", async () => {
  const tls = await makeCertificate();
  using dir = tempDir(tls);
  await using upstream = inbox();
  await using server = batteries([
    ..."smtpd -c PureProxy --auth ada:a:b --tls-cert cert --tls-key key :0"
      .split(" "),
    `127.0.0.1:${upstream.serverAddress.port}`,
  ], { cwd: dir.path });
  using client = await SmtpClient.to(await server.address());
  await client.ask("STARTTLS");
  await client.startTls(tls);
  const login = (password) => `AUTH PLAIN ${btoa(`\0ada\0${password}`)}`;
  assert.deepEqual(
    await client.codes("EHLO x", "MAIL FROM:<>", login("a"), login("a:b")),
    [250, 530, 535, 235],
  );
  await client.deliver("");
  assert.match(
    new TextDecoder().decode(upstream.mail.all[0].data),
    /with ESMTPSA/,
  );
});

Deno.test("smtpd serves a module's class, over LMTP on a Unix socket", async () => {
  using dir = tempDir({
    "mine.js": `import { SMTPServer } from "${ROOT}smtpd/mod.ts";
      export default class extends SMTPServer { processMessage = () => "250 Mine"; }`,
  });
  await using server = batteries(
    ["smtpd", "--lmtp", "-c", dir.at("mine.js"), dir.at("sock")],
  );
  await server.match(/LMTP on unix:/);
  using client = await SmtpClient.to({ path: dir.at("sock") }, "LHLO x");
  assert.equal(await client.deliver(""), "250 2.0.0 Mine");
});
