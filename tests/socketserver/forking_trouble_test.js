import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { ForkingTCPServer } from "../../socketserver/mod.ts";
import { needs } from "../support/capabilities.js";
import { Client, exchange, sendAndReset } from "../support/client.js";
import {
  errorsOf,
  eventually,
  serve,
  settled,
  tempDir,
} from "../support/fixtures.js";
import { denoRun, isRunning, Process, script } from "../support/process.js";

const FORKS = needs("forking");
const LIBRARY = import.meta.resolve("../../socketserver/mod.ts");
const commands = import.meta.resolve("./handlers/commands.js");

function handlerThat(body) {
  return `import * as net from "${LIBRARY}";
    export default class extends net.StreamRequestHandler {
      async handle() { ${body} }
    }`;
}

function serving(dir, source, options) {
  const module = pathToFileURL(dir.write("handler.js", source));
  const server = new ForkingTCPServer({ port: 0 }, module, options);
  return Object.assign(serve(server), { errors: errorsOf(server) });
}

Deno.test(
  "a one-file server without a guard names it, and starts no chain",
  FORKS,
  async () => {
    using dir = tempDir({
      "main.js": `${handlerThat("")}
      const server = new net.ForkingTCPServer({ port: 0 }, new URL(import.meta.url));
      console.log("127.0.0.1:" + server.serverAddress.port);
      await server.serveForever();`,
    });
    await using child = new Process(
      Deno.execPath(),
      denoRun("-A", dir.at("main.js")),
    );
    await child.match(/import\.meta\.main/);
    assert.equal(await exchange(await child.address(), ""), "");
    const { stdout, stderr } = await child.stop();
    assert.deepEqual([stdout.match(/\n/g), stderr.match(/\n/g)], [["\n"], [
      "\n",
    ]]);
  },
);

Deno.test(
  "a child that starts its own server later is refused too",
  FORKS,
  async () => {
    using dir = tempDir();
    await using server = serving(
      dir,
      handlerThat(
        "new net.ForkingTCPServer({ port: 0 }, new URL(import.meta.url));",
      ),
    );
    await exchange(server, "");
    assert.match(
      (await server.errors.next()).error.message,
      /import\.meta\.main/,
    );
  },
);

Deno.test(
  "a handler that can't load is reported once, and can be mended",
  FORKS,
  async () => {
    const cases = [
      ["this is no program", /Expected/],
      ['import "./missing.js";', /missing\.js/],
      ['throw new Error("no database");', /no database/],
      ["export const other = 1;", /default export/],
      ["Deno.exit(7);", /code 7/],
    ];
    for (const [source, reason] of cases) {
      using dir = tempDir();
      await using server = serving(dir, source);
      const { error } = await server.errors.next();
      assert.match(
        error.message,
        /^Cannot load the handler file:.*handler\.js: /,
      );
      assert.match(error.message, reason);
      for (let i = 0; i < 2; i++) assert.equal(await exchange(server, ""), "");
      assert.equal(server.errors.all.length, 1);
      dir.write("next.js", handlerThat('await this.wfile.write("mended");'));
      Deno.renameSync(dir.at("next.js"), dir.at("handler.js"));
      await eventually(async () => await exchange(server, "") === "mended");
    }
  },
);

Deno.test("a killed server leaves no folder and no child", FORKS, async () => {
  for (const signal of ["SIGINT", "SIGKILL"]) {
    using dir = tempDir();
    await using parent = script(
      `import { ForkingTCPServer } from "${LIBRARY}";
      const server = new ForkingTCPServer({ port: 0 }, new URL("${commands}"));
      console.log("127.0.0.1:" + server.serverAddress.port);
      await server.serveForever();`,
      { env: { TMPDIR: dir.path } },
    );
    using client = await Client.to(await parent.address());
    const pid = Number(await (await client.send("pid\n")).line());
    assert.ok(isRunning(pid));
    // This resolves when the children, which share its output, have exited too.
    await parent.stop(signal);
    assert.deepEqual(dir.list(), []);
  }
});

Deno.test("a child can be given an import map", FORKS, async () => {
  using dir = tempDir();
  const imports = { commands, "@batteries/net/socketserver": LIBRARY };
  const importMap = pathToFileURL(
    dir.write("map.json", JSON.stringify({ imports })),
  );
  await using server = serving(dir, 'export { default } from "commands";', {
    importMap,
  });
  assert.equal(await exchange(server, "log\n"), "logged\n");
});

Deno.test(
  "a child can half-close, and tells a lost client from a finished one",
  FORKS,
  async () => {
    using dir = tempDir();
    await using server = serving(
      dir,
      handlerThat(`
      this.request.setKeepAlive(true);
      const name = new TextDecoder().decode(await this.rfile.readLine()).trim();
      await this.wfile.write("go");
      if (name === "whole") await this.request.closeWrite();
      const result = await this.rfile.readAll().then((all) => all.length, (error) => error.name);
      Deno.writeTextFileSync(${
        JSON.stringify(dir.path)
      } + "/" + name, String(result));`),
    );
    using whole = await (await Client.to(server)).send("whole\n12");
    assert.equal(await whole.rest(), "go");
    await settled(() => dir.list().length);
    await (await whole.send("345")).conn.closeWrite();
    await sendAndReset(server, "lost\n12");
    await eventually(() =>
      dir.list().length === 3 && dir.read("lost") && dir.read("whole")
    );
    assert.deepEqual([dir.read("whole"), dir.read("lost")], [
      "5",
      "ConnectionReset",
    ]);
  },
);

Deno.test("a compiled program is told that it can't fork", FORKS, async () => {
  // Compiling needs a download, so this sets only the mark that it leaves.
  await using child = script(`
    Object.defineProperty(globalThis, "Deno", {
      value: Object.create(Deno, { build: { value: { ...Deno.build, standalone: true } } }),
    });
    const { ForkingTCPServer } = await import("${LIBRARY}");
    new ForkingTCPServer({ port: 0 }, new URL("${commands}"));`);
  assert.match((await child.done).stderr, /NotSupported.*compiled program/);
});
