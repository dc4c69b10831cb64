// What is the same on every subcommand that serves.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { X509Certificate } from "node:crypto";
import { makeThrowawayCertificate } from "../../_internal/cli/throwaway_certificate.ts";
import { TCPServer } from "../../socketserver/mod.ts";
import { Echo } from "../socketserver/handlers/echo.js";
import { needs } from "../support/capabilities.js";
import { makeCertificate } from "../support/certificate.js";
import { Client, exchange } from "../support/client.js";
import {
  eventually,
  freePort,
  ROOT,
  serve,
  settled,
  tempDir,
} from "../support/fixtures.js";
import {
  batteries,
  denoRun,
  has,
  isRunning,
  Process,
} from "../support/process.js";
import { SmtpClient } from "../support/smtp.js";

const SERVERS = {
  http: ["http"],
  smtpd: ["smtpd"],
  xmlrpc: ["xmlrpc", "serve", "api.js"],
  tracker: ["tracker"],
  inbox: ["inbox", "--smtp-port", 0],
};
const FILES = { "api.js": "export const one = () => 1;" };

const start = (name, dir, ...flags) =>
  batteries([...SERVERS[name], "--port", 0, ...flags], { cwd: dir.path });

/** Connects, and completes a handshake that trusts only `tls`. */
async function secured(name, server, tls) {
  if (name !== "smtpd" && name !== "inbox") {
    return (await Client.to(await server.address())).startTls(tls);
  }
  const [, port] = await server.match(/SMTP.*?127\.0\.0\.1:(\d+)\D/);
  const client = await SmtpClient.to({
    hostname: "127.0.0.1",
    port: Number(port),
  });
  await client.ask("STARTTLS");
  return client.startTls(tls);
}

for (const name of Object.keys(SERVERS)) {
  Deno.test(`${name} prints an address that opens, and a certificate's fingerprint, as JSON`, async () => {
    using dir = tempDir(FILES);
    await using server = start(
      name,
      dir,
      "-b",
      "0.0.0.0",
      "--tls",
      "--log-format",
      "json",
    );
    using _client = await Client.to(await server.address());
    const { time, message, fingerprint } = JSON.parse(
      (await server.match(/.*\n/))[0],
    );
    assert.ok(Date.parse(time) > 0);
    assert.doesNotMatch(message, /\/\/0\.0\.0\.0/);
    assert.match(fingerprint, /^([\dA-F]{2}:){31}[\dA-F]{2}$/);
  });

  Deno.test(
    `${name} reloads its certificate on SIGHUP, and keeps it if the new one is bad`,
    needs("signals"),
    async () => {
      const [first, second] = [
        await makeCertificate(),
        await makeCertificate(),
      ];
      using dir = tempDir({
        ...FILES,
        "both.pem": `${first.key}\n${first.cert}`,
      });
      await using server = start(name, dir, "--tls-cert", "both.pem");
      using early = await secured(name, server, first);
      dir.write("both.pem", `${second.cert}\n${second.key}`);
      server.child.kill("SIGHUP");
      await server.match(/Reloaded the certificate/);
      dir.write("both.pem", `${second.cert}\n${first.key}`);
      server.child.kill("SIGHUP");
      await server.match(/Keeping the old certificate.*not the certificate's/);
      using _late = await secured(name, server, second);
      assert.match(
        await (await early.send("GET / HTTP/1.0\r\n\r\n")).line(),
        /^(HTTP|500)/,
      );
    },
  );

  Deno.test(
    `${name} serves though nothing that it prints can be written`,
    needs("linuxDevices"),
    async () => {
      using dir = tempDir(FILES);
      const port = freePort();
      const args = denoRun(
        "-A",
        `${ROOT}cli.ts`,
        ...SERVERS[name],
        "--port",
        port,
      );
      const command = [
        "-c",
        'exec "$@" >/dev/full 2>/dev/full',
        "sh",
        Deno.execPath(),
        ...args,
      ];
      await using server = new Process("/bin/sh", command, { cwd: dir.path });
      const address = { hostname: "127.0.0.1", port };
      await eventually(() =>
        exchange(address, "").then(() => true, () => false)
      );
      for (let i = 0; i < 2; i++) {
        assert.match(
          await exchange(address, "GET / HTTP/1.0\r\n\r\n"),
          /^(HTTP|220)/,
        );
      }
      assert.equal((await server.stop()).code, 0);
    },
  );
}

Deno.test("help and -V work, and a near miss gets a hint", async () => {
  const run = (args) => batteries(args.split(" ")).done;
  assert.match((await run("help")).stdout, /^Usage: batteries COMMAND.*inbox/s);
  assert.match((await run("help tracker")).stdout, /^Usage: batteries tracker/);
  assert.match((await run("-V")).stdout, /^\d+\.\d+\.\d+\n$/);
  const hints = {
    "http -p 3000": "--port 3000",
    "tracker -p 3000": "--port",
    "tracker 3000": "--port 3000",
    "http -port 3000": "--port",
    "smtpd --host ::": "--bind",
    "inbox --prot 1": "--port",
    "xmlrpc serve a.ts --cert c": "--tls-cert",
    "http -b 127.0.0.1:3000": "--bind 127.0.0.1 --port 3000",
    "xmlrpc call -timeout 1 http://127.0.0.1 m": "--timeout",
    "serve": "http",
    "smtp": "smtpd",
    "help tarcker": "tracker",
  };
  for (const [args, hint] of Object.entries(hints)) {
    const { code, stderr } = await run(args);
    assert.equal(code, 2, args);
    assert.match(stderr, RegExp(`^batteries: .*mean ${hint}.*\n$`), args);
  }
});

Deno.test("--auth-file takes a file as any editor saves it", async () => {
  const login = "zoë:pass: word";
  const utf16 = () => Buffer.from(`\ufeff${login}\r\n`, "utf16le");
  const saved = [
    `${login}\n`,
    `\ufeff${login}\r\n\r\n`,
    utf16(),
    utf16().swap16(),
  ];
  for (const content of saved) {
    using dir = tempDir({ ".login": content });
    await using server = start("http", dir, "--auth-file", ".login");
    const ask = async (secret) => {
      const field = `Authorization: Basic ${
        Buffer.from(secret).toString("base64")
      }`;
      const reply = await exchange(
        await server.address(),
        `GET / HTTP/1.0\r\n${field}\r\n\r\n`,
      );
      return reply.split(" ")[1];
    };
    assert.deepEqual([await ask(login), await ask("zoë:")], ["200", "401"]);
  }
  const refused = [
    [Buffer.from(login, "latin1"), /not text in UTF-8/],
    ["a:secret\nb:secret\n", /more than one line/],
    ["\n", /empty/],
    ["secret", /USER:PASS/],
  ];
  for (const [content, reason] of refused) {
    using dir = tempDir({ ".login": content });
    const { stderr } = await start("http", dir, "--auth-file", ".login").done;
    assert.match(stderr, reason);
    assert.doesNotMatch(stderr, /secret/);
  }
});

Deno.test("http serves neither its own key nor its login file", async () => {
  const tls = await makeCertificate();
  using dir = tempDir({
    "cert.pem": tls.cert,
    "key.pem": tls.key,
    login: "a:b",
  });
  const flags = "--tls-cert cert.pem --tls-key key.pem --auth-file login";
  await using server = start("http", dir, ...flags.split(" "));
  const get = async (path) => {
    using client = await secured("http", server, tls);
    await client.send(
      `GET ${path} HTTP/1.0\r\nAuthorization: Basic YTpi\r\n\r\n`,
    );
    return await client.rest();
  };
  for (const path of ["/key.pem", "/login"]) {
    assert.match(await get(path), /^\S+ 404/);
  }
  assert.deepEqual([...new Set((await get("/")).match(/\w+\.pem|login/g))], [
    "cert.pem",
  ]);
});

Deno.test("smtpd warns of a relay address or a Maildir that its class won't use", async () => {
  using dir = tempDir({
    "own.js": `import { SMTPServer } from "@batteries/net/smtpd";
      export default class extends SMTPServer {}`,
  });
  await using printing = batteries(["smtpd", ":0", ":2525"]);
  await printing.match(/not relayed.*-c PureProxy/);
  await using own = start("smtpd", dir, "-c", "own.js", "--maildir", "mail");
  await own.match(/--maildir has no effect/);
});

Deno.test("a throwaway certificate can be trusted for localhost", async () => {
  const tls = makeThrowawayCertificate();
  const certificate = new X509Certificate(tls.cert);
  assert.ok(certificate.verify(certificate.publicKey));
  assert.match(certificate.subjectAltName, /localhost.*127\.0\.0\.1.*:1$/);
  await using server = serve(new TCPServer({ port: 0 }, Echo, { tls }));
  using client = await (await Client.to(server)).startTls(tls);
  assert.equal(await (await client.send("x\n")).line(), "x\n");
});

// Runs a command on a terminal, and closes that once the server is listening.
const HANG_UP = `
import os, pty, socket, sys, time
pid, terminal = pty.fork()
if pid == 0: os.execvp(sys.argv[2], sys.argv[2:])
while socket.socket().connect_ex(("127.0.0.1", int(sys.argv[1]))): time.sleep(0.05)
with socket.create_connection(("127.0.0.1", int(sys.argv[1]))) as client:
    client.sendall(b"GET / HTTP/1.0\\r\\n\\r\\n")
    client.recv(1)
os.close(terminal)
print("pid", pid, flush=True)
print("exit", os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
`;

Deno.test("a closed terminal stops a server gracefully, but not under nohup", {
  ignore: needs("signals").ignore || !has("python3", "--version"),
}, async () => {
  using dir = tempDir();
  const onTerminal = (port, ...wrapper) => {
    const args = denoRun("-A", `${ROOT}cli.ts`, "http", "--port", port);
    const command = ["-c", HANG_UP, port, ...wrapper, Deno.execPath(), ...args];
    return new Process("python3", command, { cwd: dir.path });
  };
  assert.match((await onTerminal(freePort()).done).stdout, /exit 0/);

  const pipeline = `"$@" 2>&1 | cat`;
  const pipedPort = freePort();
  const piped = onTerminal(
    pipedPort,
    "bash",
    "-c",
    `echo $$ >group; ${pipeline}`,
    "-",
  );
  await piped.done;
  const group = -Number(dir.read("group"));
  const isFree = () =>
    Promise.try(() =>
      Deno.listen({ hostname: "127.0.0.1", port: pipedPort }).close()
    ).then(() => true, () => false);
  await eventually(isFree).finally(() =>
    isRunning(group) && Deno.kill(group, "SIGKILL")
  );

  const address = { hostname: "127.0.0.1", port: freePort() };
  const kept = onTerminal(address.port, "nohup");
  const pid = Number((await kept.match(/pid (\d+)\n/))[1]);
  try {
    await settled(() => isRunning(pid));
    assert.match(
      await exchange(address, "GET / HTTP/1.0\r\n\r\n"),
      /^HTTP\/1.. 200/,
    );
  } finally {
    Deno.kill(pid, "SIGTERM");
  }
  assert.match((await kept.done).stdout, /exit 0/);
});
