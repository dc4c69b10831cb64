import assert from "node:assert/strict";
import { dumps, loads, ServerProxy } from "../../xmlrpc/mod.ts";
import { can, needs } from "../support/capabilities.js";
import { Client, exchange, UdpClient } from "../support/client.js";
import { example, flagsOf } from "../support/examples.js";
import { ROOT } from "../support/fixtures.js";
import { has, Process, run } from "../support/process.js";
import { checkForwarder } from "./forwarder.js";
import { SmtpClient } from "../support/smtp.js";
import { announce } from "../support/tracker.js";

const serving = (name, check) => async () => {
  await using server = example(name, [0]);
  await check(await server.address(), server);
};
const page = async ({ port }, path = "/", init) =>
  (await fetch(`http://127.0.0.1:${port}${path}`, init)).text();
const outputOf = async (...args) => {
  const { code, stdout, stderr } = await example(...args).done;
  assert.deepEqual([code, stderr], [0, ""]);
  return stdout;
};

const CHECKS = {
  "asynchat_http.ts": async (address) =>
    assert.match(
      await page(address, "/", { method: "POST", body: "12345" }),
      /5 bytes/,
    ),
  "asyncore_echo.ts": async (address) =>
    assert.equal(await exchange(address, "a"), "a"),
  "http_fetch.ts": async (address) => assert.match(await page(address), /\w/),
  "http_files.ts": async (address) =>
    assert.match(await page(address, "/LICENSE"), /^MIT/),
  "http_hello.ts": async ({ port }) =>
    assert.match(
      await outputOf("asyncore_http_client.ts", [`http://127.0.0.1:${port}/a`]),
      /^HTTP\/1.1 200 .*Hello from \/a\n$/s,
    ),
  async "inbox_mounted.ts"(address) {
    const port = Number(/\d+/.exec(await page(address)));
    using client = await SmtpClient.to({ hostname: "127.0.0.1", port });
    await client.deliver("\r\nMounted\r\n");
    assert.equal(await page(address, "/mail/view/latest.txt"), "Mounted\n");
  },
  async "smtpd_catcher.ts"(address, server) {
    using client = await SmtpClient.to(address);
    await client.deliver("Subject: Caught\r\n\r\n");
    assert.match((await server.done).stdout, /subject: "Caught"/);
  },
  async "smtpd_inbox.ts"(address, server) {
    using client = await SmtpClient.to(address);
    await client.deliver("x\r\n", "a@test", "b@example.com");
    await server.match(/3 bytes from <from@test> for b@example.com\n/);
  },
  async "socketserver_chat.ts"(address) {
    using stalled = await Client.to(address);
    const [name] = (await stalled.line()).split(" ");
    using talker = await Client.to(address);
    await talker.line();
    const lines = `${"x".repeat(4000)}\n`.repeat(20);
    let heard = "";
    for (let i = 0; i < 500 && !heard.includes("has left"); i++) {
      await talker.send(`${lines}end\n`);
      heard = await talker.until(": end\n");
    }
    assert.match(heard, new RegExp(`^${name} has left$`, "m"));
  },
  async "socketserver_forking.ts"(address, server) {
    const [, pid] = /process (\d+)/.exec(await exchange(address, ""));
    assert.notEqual(Number(pid), server.child.pid);
    assert.equal((await server.stop("SIGINT")).code, 0);
  },
  "socketserver_tcp.ts": async (address) =>
    assert.equal(await exchange(address, "a\nb\n"), "A\nB\n"),
  async "socketserver_udp.ts"(address) {
    using client = new UdpClient(address);
    assert.equal(String(await client.ask("a")), "A");
  },
  async "tracker_private.ts"(address, server) {
    const [path] = await server.match(/\/[\w-]+\/announce/);
    assert.equal((await announce(address, {}, { path })).incomplete, 1);
    assert.equal(
      (await announce(address))["failure reason"],
      "Unknown passkey",
    );
  },
  "xmlrpc_server.ts": async ({ port }) =>
    assert.match(
      await outputOf("xmlrpc_client.ts", [`http://127.0.0.1:${port}`]),
      /^8 5\nadd div pow system.*\n3\nDivision by zero\n$/,
    ),
};

const TESTS = {
  "asyncore_forwarder.ts": () => checkForwarder("asyncore_forwarder.ts"),
  "socketserver_forwarder.ts": () =>
    checkForwarder("socketserver_forwarder.ts"),
  ...Object.fromEntries(
    Object.entries(CHECKS).map(([name, check]) => [name, serving(name, check)]),
  ),
  "asyncore_time.ts": async () =>
    assert.ok(
      Math.abs(
        Date.parse((await outputOf("asyncore_time.ts")).trim()) - Date.now(),
      ) < 60_000,
    ),
  "pipes.ts": async () =>
    assert.equal(await outputOf("pipes.ts"), "HELLO WORLD\n"),
  async "xmlrpc_cgi.ts"() {
    const input = dumps([2, 5], { methodName: "pow" });
    const output = await outputOf("xmlrpc_cgi.ts", [], { input });
    assert.deepEqual(loads(output.split("\r\n\r\n")[1]).params, [32]);
  },
};

const NEEDS = {
  "pipes.ts": ["posixShell"],
  "socketserver_forking.ts": ["forking"],
};

for (const [name, test] of Object.entries(TESTS)) {
  const options = needs(...NEEDS[name] ?? []);
  Deno.test(`${name} works with the permissions that it states`, options, test);
}

Deno.test("every example is run by a test here", () => {
  const source = Deno.readTextFileSync(new URL(import.meta.url));
  const untested = [...Deno.readDirSync(`${ROOT}examples`)]
    .filter(({ name, isFile }) => isFile && !source.includes(`"${name}"`));
  assert.deepEqual(untested, []);
});

Deno.test("the start task's lines work as pasted, on other ports too", {
  ignore: !can("posixShell") || !has("curl", "--version"),
}, async () => {
  await using first = example("start.ts");
  await first.match(/Ctrl-C/);
  await using second = new Process(Deno.execPath(), ["task", "start"], {
    cwd: ROOT,
  });
  await second.match(/Ctrl-C/);
  assert.match(
    second.stderr,
    new RegExp(flagsOf("start.ts").slice(0, 2).join(" ")),
  );
  for (const servers of [first, second]) {
    const outputs = [];
    for (const line of servers.stdout.match(/^ {2}\S.*/gm)) {
      outputs.push(
        await run("/bin/sh", ["-c", line], { env: { no_proxy: "*" } }),
      );
    }
    assert.match(
      outputs.join("|"),
      /^MIT.*\|\|It works\.\n\|.*<int>5<.*\|d8:completei1e/s,
    );
  }
  assert.equal((await first.stop("SIGINT")).code, 0);
});

Deno.test("the start task serves at each address that it prints", async () => {
  await using task = new Process(Deno.execPath(), ["task", "start"], {
    cwd: ROOT,
  });
  await task.match(/Ctrl-C/);
  const [web, mail, rpc, tracker] = task.stdout.matchAll(/^\S.*?:(\d+)/gm)
    .map(([, port]) => ({ hostname: "127.0.0.1", port: Number(port) }));
  assert.match(await page(web, "/LICENSE"), /^MIT/);
  using client = await SmtpClient.to(mail);
  await client.deliver("Subject: Hi\r\n\r\n");
  const [, port] = await task.match(/shown at \S+:(\d+)/);
  assert.match(await page({ port }, "/api/v1/messages"), /"Subject":"Hi"/);
  using proxy = new ServerProxy(`http://127.0.0.1:${rpc.port}/RPC2`);
  assert.equal(await proxy.call("add", 2, 3), 5);
  assert.equal((await announce(tracker)).incomplete, 1);
});
