import assert from "node:assert/strict";
import { ServerProxy } from "../../xmlrpc/mod.ts";
import { ROOT, tempDir } from "../support/fixtures.js";
import { mockJsr } from "../support/mock_jsr.js";
import { has, Process, run } from "../support/process.js";
import { SmtpClient } from "../support/smtp.js";

const deno = (cwd, args, env) =>
  run(Deno.execPath(), args.split(" "), { cwd, env });

const PROJECT = {
  "app/deno.json": "{}",
  "app/handler.ts": `
    import { StreamRequestHandler } from "@batteries/net/socketserver";
    export default class extends StreamRequestHandler {
      override handle() { return this.wfile.write("forked"); }
    }`,
  "app/main.ts": `
    import { ForkingTCPServer, ServerProxy, SimpleXMLRPCServer } from "@batteries/net";
    await using rpc = new SimpleXMLRPCServer({ port: 0 }, { logRequests: false });
    await using forking = new ForkingTCPServer({ port: 0 }, new URL("handler.ts", import.meta.url));
    rpc.registerFunction(Math.abs);
    rpc.serveForever();
    forking.serveForever();
    using proxy = new ServerProxy("http://127.0.0.1:" + rpc.serverPort);
    const conn = await Deno.connect(forking.serverAddress);
    console.log(await proxy.call("abs", -1), await new Response(conn.readable).text());`,
};

async function serves(dir, env) {
  assert.equal(
    await deno(dir.at("app"), "run -q --check -A main.ts", env),
    "1 forked\n",
  );
}

async function commandServes(command, args, dir, env) {
  await using server = new Process(command, [
    ...args,
    "http",
    0,
    "--workers",
    2,
  ], { cwd: dir.at("app"), env });
  const { port } = await server.address();
  assert.equal(
    await (await fetch(`http://127.0.0.1:${port}/handler.ts`)).text(),
    PROJECT["app/handler.ts"],
  );
  assert.equal((await server.stop()).code, 0);
}

/** Runs the command that is installed under `dir`. */
function installed(dir, args, env) {
  const options = { cwd: dir.at("app"), env };
  return new Process(dir.at("home/bin/batteries"), args.split(" "), options);
}

/** Users' modules that import `name` get the very classes that the command has. */
async function loadsModules(dir, name, env) {
  dir.write(
    "app/api.ts",
    `import { Fault } from "${name}";
    export function fail(): never { throw new Fault(42, "own"); }`,
  );
  await using rpc = installed(dir, "xmlrpc serve api.ts --port 0", env);
  const [url] = await rpc.match(/(?<=Serving .*)http:\S+(?=\s)/);
  using proxy = new ServerProxy(url);
  await assert.rejects(proxy.call("fail"), { faultCode: 42 });

  dir.write(
    "app/inbox.ts",
    `import { SMTPServer } from "${name}/smtpd";
    export default class extends SMTPServer {
      override processMessage() { return "554 Not today"; }
    }`,
  );
  await using mail = installed(dir, "smtpd :0 -c ./inbox.ts", env);
  using client = await SmtpClient.to(await mail.address());
  assert.match(await client.deliver(""), /^554 .*Not today/);
}

async function inboxServes(dir, env) {
  await using inbox = installed(dir, "inbox --port 0 --smtp-port 0", env);
  const [url] = await inbox.match(/http:\/\/127\.0\.0\.1:\d+\/(?=\s)/);
  assert.match(await (await fetch(url)).text(), /<script.*function /s);
}

/** What the command says of a module with this import. */
async function refusal(dir, specifier, env) {
  dir.write("app/api.ts", `import "${specifier}";`);
  const { code, stderr } = await installed(dir, "xmlrpc serve api.ts", env)
    .done;
  assert.equal(code, 1);
  return stderr;
}

Deno.test("the package and its command install from JSR", async () => {
  using dir = tempDir(PROJECT);
  await using jsr = mockJsr();
  // Deno never fetches a version twice, so each run needs a cache of its own.
  const env = { JSR_URL: jsr.url, DENO_DIR: dir.at("cache") };
  await deno(dir.at("app"), "add jsr:@batteries/net", env);
  await serves(dir, env);
  const install =
    "install -q -g -A --unstable-net --root home --name batteries jsr:@batteries/net/cli";
  await deno(dir.path, install, env);
  await commandServes(dir.at("home/bin/batteries"), [], dir, env);
  await inboxServes(dir, env);
  await loadsModules(dir, "jsr:@batteries/net", env);
  assert.match(
    await refusal(dir, "@batteries/net/xmlrpc", env),
    /^batteries: Cannot load api.ts: write "jsr:@batteries\/net\/xmlrpc" in place of "@batteries\/net\/xmlrpc" at \S+api.ts:1:\d+, .*\n$/,
  );
  assert.match(
    await refusal(dir, "#own", env),
    /deno run -A @batteries\/net\/cli/,
  );
  assert.match(await refusal(dir, "zod", env), /write "npm:zod" or "jsr:zod"/);
});

Deno.test("the package works from a tarball, which holds only the library", {
  ignore: !has("npm", "--version"),
}, async () => {
  using dir = tempDir({
    ...PROJECT,
    "app/package.json": "{}",
  });
  await deno(ROOT, `pack -q --allow-dirty --output ${dir.at("net.tgz")}`);
  const files = await run("tar", ["-tzf", dir.at("net.tgz")]);
  assert.doesNotMatch(files, /\/(tests|bench|docs|examples)\//);
  await run("npm", ["install", "--silent", "../net.tgz"], {
    cwd: dir.at("app"),
  });
  await serves(dir);
  const cli = "run -A --unstable-net node_modules/@batteries/net/cli.js";
  await commandServes(Deno.execPath(), cli.split(" "), dir);
});

Deno.test(
  "the package and its command install from a git clone, as the README says",
  {
    ignore: !has("git", "-C", ROOT, "rev-parse"),
  },
  async () => {
    using dir = tempDir(PROJECT);
    await run("git", ["clone", "-q", `file://${ROOT}`, dir.at("net")]);
    await deno(dir.at("app"), "link ../net");
    assert.deepEqual(
      Object.keys(JSON.parse(dir.read("app/deno.lock")).specifiers)
        .map((specifier) => /^npm:(.+)@/.exec(specifier)[1]),
      ["@redis/client", "htmlparser2", "mime-types", "postal-mime", "saxes"],
    );
    assert.doesNotMatch(dir.read("app/deno.lock"), /fast-check|selfsigned/);
    await serves(dir);
    const [install] = /install -g -A .*/.exec(
      Deno.readTextFileSync(`${ROOT}README.md`),
    );
    await deno(dir.path, install.replace("-g", `-g --root ${dir.at("home")}`));
    await commandServes(dir.at("home/bin/batteries"), [], dir);
    await inboxServes(dir);
    await loadsModules(dir, "@batteries/net");
    assert.match(
      await refusal(dir, "jsr:@batteries/net/xmlrpc"),
      /^batteries: Cannot load api.ts: write "@batteries\/net" without "jsr:" at \S+api.ts:1:\d+, .*\n$/,
    );
  },
);
