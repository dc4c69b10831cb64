import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import * as everything from "../../mod.ts";
import { ROOT, sourcesIn } from "../support/fixtures.js";
import { denoRun, run } from "../support/process.js";

const BELOW = {
  _internal: [],
  socketserver: [],
  http_server: ["socketserver"],
  xmlrpc: ["http_server"],
  asyncore: [],
  asynchat: ["asyncore"],
  smtpd: ["asynchat", "asyncore"],
  tracker: ["asyncore", "socketserver"],
  pipes: [],
};

function importsOf(path) {
  const code = Deno.readTextFileSync(ROOT + path).replace(
    /\/\*\*.*?\*\//gs,
    "",
  );
  return [...code.matchAll(/(?:from |import\()"([^"]+)"/g)]
    .map(([, name]) => name.startsWith(".") ? join(dirname(path), name) : name);
}

Deno.test("imports point down, and reach another module only by its mod.ts", () => {
  for (const [layer, below] of Object.entries(BELOW)) {
    const allowed = [
      `${layer}/`,
      "_internal/",
      ...below.map((name) => `${name}/mod.ts`),
      // Its mod.ts would load the table of media types too.
      ...below.includes("http_server") ? ["http_server/core.ts"] : [],
    ];
    for (const file of sourcesIn(layer)) {
      const strays = importsOf(file)
        .filter((path) =>
          !/^(node:.*|saxes|mime-types|postal-mime|@redis\/client)$/.test(path)
        )
        .filter((path) => !allowed.some((start) => path.startsWith(start)));
      assert.deepEqual(strays, [], file);
    }
  }
});

Deno.test("the root exports every module, without Redis or the mail parser", async () => {
  for (const layer of Object.keys(BELOW).slice(1)) {
    for (
      const [name, value] of Object.entries(
        await import(`../../${layer}/mod.ts`),
      )
    ) {
      assert.equal(everything[name], value, name);
    }
  }
  const reached = new Set(["mod.ts"]);
  for (const path of reached) {
    if (path.endsWith(".ts")) {
      for (const next of importsOf(path)) reached.add(next);
    }
  }
  assert.deepEqual(
    ["saxes", "postal-mime", "@redis/client"].filter((name) =>
      reached.has(name)
    ),
    ["saxes"],
  );
});

Deno.test("importing needs no permission, and starts nothing", async () => {
  const input =
    `import "${ROOT}mod.ts"; import "${ROOT}cli.ts"; import "${ROOT}smtpd/catcher.ts";
    import "${ROOT}tracker/redis.ts"; console.log("imported");`;
  assert.equal(
    await run(Deno.execPath(), denoRun("-"), { input }),
    "imported\n",
  );
});
