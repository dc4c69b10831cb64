import assert from "node:assert/strict";
import { ROOT, tempDir } from "../support/fixtures.js";
import { has, Process, run } from "../support/process.js";

const deno = (cwd, args) => run(Deno.execPath(), args.split(" "), { cwd });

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

async function serves(dir) {
  assert.equal(
    await deno(dir.at("app"), "run -q --check -A main.ts"),
    "1 forked\n",
  );
}

async function commandServes(command, args, dir) {
  await using server = new Process(command, [
    ...args,
    "http",
    0,
    "--workers",
    2,
  ], { cwd: dir.at("app") });
  const { port } = await server.address();
  assert.equal(
    await (await fetch(`http://127.0.0.1:${port}/handler.ts`)).text(),
    PROJECT["app/handler.ts"],
  );
  assert.equal((await server.stop()).code, 0);
}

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
      ["@redis/client", "mime-types", "postal-mime", "saxes"],
    );
    await serves(dir);
    const [install] = /install -g -A .*/.exec(
      Deno.readTextFileSync(`${ROOT}README.md`),
    );
    await deno(dir.path, install.replace("-g", `-g --root ${dir.at("home")}`));
    await commandServes(dir.at("home/bin/batteries"), [], dir);
  },
);
