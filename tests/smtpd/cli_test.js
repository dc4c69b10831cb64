import assert from "node:assert/strict";
import { needs } from "../support/capabilities.js";
import { Client } from "../support/client.js";
import { makeCertificate } from "../support/certificate.js";
import { tempDir } from "../support/fixtures.js";
import { batteries } from "../support/process.js";
import { inbox, SmtpClient } from "../support/smtp.js";

Deno.test(
  "smtpd takes Python's flags, prints mail, and stops on SIGINT",
  needs("signals"),
  async () => {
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
  },
);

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

Deno.test(
  "smtpd serves a module's class, over LMTP on a Unix socket",
  needs("unixSockets"),
  async () => {
    const library = import.meta.resolve("../../smtpd/mod.ts");
    using dir = tempDir({
      "mine.js": `import { SMTPServer } from "${library}";
      export default class extends SMTPServer { processMessage = () => "250 Mine"; }`,
    });
    await using server = batteries(
      ["smtpd", "--lmtp", "-c", dir.at("mine.js"), dir.at("sock")],
    );
    await server.match(/LMTP on unix:/);
    using client = await SmtpClient.to({ path: dir.at("sock") }, "LHLO x");
    assert.equal(await client.deliver(""), "250 2.0.0 Mine");
  },
);

const smtpd = (line, options) =>
  batteries(["smtpd", ...line.split(" ")], options);
const plain = (name, password) =>
  `AUTH PLAIN ${btoa(`\0${name}\0${password}`)}`;

/** Connects as a client that a PROXY header puts on another machine. */
async function remoteClient(address) {
  const client = new SmtpClient((await Client.to(address)).conn);
  await client.send("PROXY TCP4 192.0.2.1 192.0.2.2 1 25\r\n");
  await client.reply();
  await client.ask("EHLO x");
  return client;
}

Deno.test("who may log in from another machine, and what the command warns of", async () => {
  await using upstream = inbox();
  using dir = tempDir({ login: "\ufeffa:b\r\n" });
  const cases = [
    ["-q", 235, 250, ""],
    ["-q --maildir mail", 235, 250, ""],
    ["--auth a:b", 538, 530, "--allow-insecure-auth"],
    ["--auth-file login --allow-insecure-auth", 235, 250, ""],
    [
      "--auth a:c --allow-insecure-auth",
      535,
      530,
      "192.0.2.1:1 failed at AUTH: 535",
    ],
    [`-c PureProxy :${upstream.serverAddress.port}`, 502, 554, "add --auth"],
  ];
  for (const [flags, login, rcpt, warning] of cases) {
    await using server = smtpd(`--port 0 --proxy-protocol 127.0.0.1 ${flags}`, {
      cwd: dir.path,
    });
    using client = await remoteClient(await server.address());
    const codes = await client.codes(
      plain("a", "b"),
      "MAIL FROM:<>",
      "RCPT TO:<a@test>",
      "QUIT",
    );
    assert.deepEqual([codes[0], codes[2]], [login, rcpt], flags);
    const { stderr } = await server.stop();
    assert.ok(warning ? stderr.includes(warning) : stderr === "", stderr);
  }
});

Deno.test("smtpd can require TLS, or speak it from the first byte", async () => {
  const tls = await makeCertificate();
  using dir = tempDir({ pem: tls.cert + tls.key });
  const options = { cwd: dir.path };
  await using strict = smtpd("-b 127.0.0.1 0 --tls --require-tls", options);
  using first = await SmtpClient.to(await strict.address());
  assert.deepEqual(await first.codes("MAIL FROM:<>"), [530]);
  await using implicit = smtpd(":0 --tls-cert pem --implicit-tls", options);
  using second = new SmtpClient(
    (await Client.to(await implicit.address())).conn,
  );
  await second.startTls(tls);
  assert.match(await second.reply(), /^220/);
});

Deno.test(
  "SIGHUP reloads the certificate of STARTTLS",
  needs("signals"),
  async () => {
    using dir = tempDir(await makeCertificate());
    await using server = smtpd(":0 --tls-cert cert --tls-key key", {
      cwd: dir.path,
    });
    using client = await SmtpClient.to(await server.address());
    const next = await makeCertificate();
    for (const name of ["cert", "key"]) dir.write(name, next[name]);
    server.child.kill("SIGHUP");
    await server.match(/Reloaded/);
    await client.ask("STARTTLS");
    await client.startTls(next);
    assert.match(await client.ask("NOOP"), /^250/);
  },
);

Deno.test("a URL names a provider, with the password in it or in a file", async () => {
  const tls = await makeCertificate();
  using dir = tempDir({ ca: tls.cert, password: "\ufeffp@ss/100%\r\n" });
  const authenticate = ({ username, password }) =>
    username === "ada@test" && password === "p@ss/100%";
  const cases = [
    ["starttls", "smtp://ada%40test:p@ss%2F100%", ""],
    ["tls", "smtps://ada@test", " --remote-password-file password"],
  ];
  for (const [option, start, flags] of cases) {
    await using upstream = inbox({
      [option]: tls,
      requireTls: true,
      requireAuth: true,
      hooks: { authenticate },
    });
    const url = `${start}@127.0.0.1:${upstream.serverAddress.port}`;
    await using server = smtpd(`--port 0 ${url} --remote-ca ca${flags}`, {
      cwd: dir.path,
    });
    using client = await SmtpClient.to(await server.address());
    assert.match(await client.deliver("x\r\n"), /^250/);
    await server.match(/sent 3 bytes from <from@test> to <to@test>: 250/);
  }
});

Deno.test("mail that is printed or stored is one line of a JSON log", async () => {
  using dir = tempDir();
  for (const flags of ["-u", "--maildir mail"]) {
    await using server = smtpd(`:0 --log-format json ${flags}`, {
      cwd: dir.path,
    });
    using client = await SmtpClient.to(await server.address());
    await client.deliver("x\r\n");
    await server.match(/"bytes".*\n/);
    const { stdout, stderr } = await server.stop();
    const [, entry, ...rest] = (stdout + stderr).trim().split("\n").map((
      line,
    ) => JSON.parse(line));
    const { time, peer, from, to, bytes, status } = entry;
    assert.ok(Date.parse(time));
    assert.deepEqual(
      [peer, from, to, bytes, status, rest],
      ["127.0.0.1", "from@test", ["to@test"], 3, 250, []],
    );
  }
});

Deno.test("a mistake in smtpd's arguments is named, without the password", async () => {
  const mistakes = {
    ":0 --port 0 :1": /given twice/,
    ":0 --implicit-tls": /needs a certificate/,
    ":0 -c pureproxy": /did you mean PureProxy/,
    ":0 smtp://a:hunter2/x@127.0.0.1": /%2F/,
    ":0 a:hunter2@127.0.0.1:1": /smtp:\/\//,
    ":0 smtp://a@127.0.0.1": /--remote-password-file/,
    ":0 -c DebuggingServer smtp://a:hunter2@127.0.0.1": /does not relay/,
    ":0 smtp://127.0.0.1 --remote-tls yes": /--remote-tls/,
  };
  for (const [line, message] of Object.entries(mistakes)) {
    const { code, stderr } = await smtpd(line).done;
    assert.equal(code, 2, line);
    assert.match(stderr, message);
    assert.doesNotMatch(stderr, /hunter2/);
  }
});

Deno.test("a module's class keeps its own defaults, and takes no login it does not check", async () => {
  const mod = new URL("../../smtpd/mod.ts", import.meta.url);
  using dir = tempDir({
    "mine.js": `import { SMTPServer } from "${mod}";
      export default class extends SMTPServer {
        constructor(address, options) {
          super(address, { dataSizeLimit: 77, ...options });
        }
      }`,
  });
  await using server = smtpd(":0 -c mine.js", { cwd: dir.path });
  using client = await SmtpClient.to(await server.address());
  assert.match(client.hello, /SIZE 77/);
  assert.doesNotMatch(client.hello, /AUTH/);
});

Deno.test("smtpd prints each message", async () => {
  await using server = smtpd(":0");
  using client = await SmtpClient.to(await server.address());
  assert.match(await client.deliver("Subject: printed\r\n"), /^250/);
  await server.match(/^Subject: printed$/m);
});
