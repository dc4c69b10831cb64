// Type-checks and runs the programs in a release's docs and doc comments.

import assert from "node:assert/strict";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { exchange, UdpClient } from "../support/client.js";
import { tempDir } from "../support/fixtures.js";
import { Process } from "../support/process.js";
import { SmtpClient } from "../support/smtp.js";
import { withOwnAddresses } from "./program_peers.js";
import { filesIn } from "./release.js";

const PRELOAD = fileURLToPath(new URL("program_preload.js", import.meta.url));
const TIMEOUT = 60_000;

/** What the programs expect to find in their working folder. */
const FILES = {
  "server.log": "can't connect\n",
  "words.gz": gzipSync("b\na\n"),
  "docs/page.md": "",
  "public/index.html": "",
  "torrents/.keep": "",
};

/** Programs that are only type-checked, by what they would need. */
const NOT_RUN = {
  "rpc.example.com": "a proxy and a client certificate",
  "./handler.ts": "a handler's module that the docs don't give",
};

/** Gives a job for each program, and one that type-checks them all. */
export function programJobs(release, isNew) {
  const { original, upgraded } = release;
  const programs = filesIn(original)
    .filter((file) => /\.(md|ts)$/.test(file) && !/^(tests|bench)\//.test(file))
    .flatMap((file) => {
      const text = Deno.readTextFileSync(join(original, file));
      return [...text.replace(/^ +\* ?/gm, "").matchAll(/^```ts\n(.*?)^```/gms)]
        .map(([, source], i) => ({
          name: `${file}, program ${i + 1}`,
          source,
        }));
    })
    .filter(({ source }) => isNew(source));

  Deno.mkdirSync(join(upgraded, "programs"));
  for (const program of programs) {
    program.path = `programs/${program.name.replace(/\W+/g, "_")}.ts`;
    const source = `${program.source}\nexport {};`;
    Deno.writeTextFileSync(join(upgraded, program.path), source);
  }
  return [
    { name: "types of programs", run: () => typeCheck(upgraded) },
    ...programs.map((program) => ({
      name: program.name,
      run: async () => [await resultOf(upgraded, program)],
    })),
  ];
}

async function typeCheck(root) {
  const files = ["programs", "examples", "tests"]
    .flatMap((folder) => filesIn(root, folder))
    .filter((file) => file.endsWith(".ts") && !/\/(std|interop)\//.test(file));
  const { code, stderr } = await new Process(
    Deno.execPath(),
    ["check", "-q", ...files],
    { cwd: root },
  ).done;
  const name = `${files.length} programs, examples and tests type-check`;
  return [{ name, failure: code === 0 ? undefined : stderr }];
}

async function resultOf(root, { name, path, source }) {
  const lack = Object.keys(NOT_RUN).find((word) => source.includes(word));
  if (lack) return { name: `${name} needs ${NOT_RUN[lack]}`, isSkipped: true };
  using dir = tempDir(FILES);
  await using local = await withOwnAddresses(source, dir);
  if (local.lacks) {
    return { name: `${name} needs ${local.lacks}`, isSkipped: true };
  }
  const file = join(root, path.replace(/ts$/, "local.mts"));
  Deno.writeTextFileSync(file, local.source);
  await using program = new Process(Deno.execPath(), [
    source.includes("Deno.test") ? "test" : "run",
    ...["-q", "-A", "--no-check", "--config", join(root, "deno.json")],
    ...["--preload", PRELOAD, file],
  ], {
    cwd: dir.path,
    env: { SMTP_PASSWORD: "secret" },
    signal: AbortSignal.timeout(TIMEOUT),
  });
  try {
    await checkRun(source, program);
    return { name };
  } catch (error) {
    return { name, failure: `${error.message}\n${program.stderr}` };
  }
}

/** A server must answer a client. Anything else must end well, in silence. */
async function checkRun(source, program) {
  const waitsForMail = /^const mail = await \w+\.next/m.test(source);
  const serves =
    /await [^;]*serveForever|\.listen\(|Deno\.serve|= new Inbox\(\{/
      .test(source);
  if (serves || waitsForMail) {
    const listening = source.includes("Deno.serve") ? "Fetch" : "Listening";
    const [, port] = await program.match(`${listening} on (\\d+)\n`);
    await greet(source, { hostname: "127.0.0.1", port: Number(port) });
  }
  const { code, stderr } = await (serves ? program.stop() : program.done);
  if (!serves) assert.equal(code, 0);
  const accessLog = /^(127\.0\.0\.1 - |Listening on http).*\n/gm;
  assert.equal(stderr.replace(accessLog, ""), "");
}

async function greet(source, address) {
  if (/HTTP|XMLRPC|Tracker|Deno\.serve/.test(source)) {
    const response = await fetch(`http://127.0.0.1:${address.port}/`);
    await response.body?.cancel();
    const { status } = response;
    assert.ok(status < 500 || status === 501, `It answered ${status}`);
  } else if (/net\/(smtpd|inbox)/.test(source)) {
    using client = await SmtpClient.to(address);
    if (source.includes("requireAuth")) {
      await client.ask(`AUTH PLAIN ${btoa("\0app\0secret")}`);
    }
    const reply = await client.deliver("\r\nHello\r\n", "ada@example.com");
    assert.match(reply, /^250/);
  } else if (source.includes("UDPServer")) {
    using client = new UdpClient(address);
    assert.notEqual((await client.ask("hello")).length, 0);
  } else assert.notEqual(await exchange(address, "hello\r\n"), "");
}
