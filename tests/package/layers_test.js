import assert from "node:assert/strict";
import { dirname, join } from "node:path/posix";
import * as everything from "../../mod.ts";
import { ROOT, sourcesIn } from "../support/fixtures.js";
import { denoRun, run } from "../support/process.js";

const BELOW = {
  socketserver: [],
  http_server: ["socketserver"],
  xmlrpc: ["http_server"],
  asyncore: [],
  asynchat: ["asyncore"],
  smtpd: ["asynchat", "asyncore"],
  tracker: ["asyncore", "socketserver"],
  pipes: [],
  inbox: ["smtpd"],
};

/** What each folder of `_internal` may import, beside itself. */
const INTERNAL = {
  base: [],
  socket: ["base"],
  mail: ["base"],
  http: ["socket", "base"],
  cli: ["socket", "base"],
};

/** The files beside its mod.ts by which a module may reach another. */
const SIDE_DOORS = {
  // The one interface to asyncore's buffers.
  asynchat: ["asyncore/_buffers.ts"],
  // http_server's mod.ts would load the table of media types too.
  xmlrpc: ["http_server/core.ts"],
  // The inbox has the catcher's `next()`, and so its types. It releases mail
  // through smtpd's relay.
  inbox: [
    "http_server/core.ts",
    "smtpd/catcher.ts",
    "smtpd/_courier.ts",
    "smtpd/_remote_flags.ts",
  ],
};

/** Where a public class names the type of one that imports it. */
const BACKWARD = {
  "smtpd/channel.ts": ["smtpd/server.ts"],
  "tracker/http_connection.ts": ["tracker/http_handler.ts"],
  "xmlrpc/request_handler.ts": ["xmlrpc/server.ts"],
  "socketserver/handlers.ts": [
    "socketserver/datagram_server.ts",
    "socketserver/stream_server.ts",
  ],
  "http_server/base_handler.ts": ["http_server/server.ts"],
  "http_server/fetch_handler.ts": ["http_server/server.ts"],
};

const PACKAGES = JSON.parse(Deno.readTextFileSync(`${ROOT}deno.json`)).imports;

const SOURCES = ["_internal", ...Object.keys(BELOW)].flatMap(sourcesIn);

function importsOf(path) {
  const code = Deno.readTextFileSync(ROOT + path).replace(
    /\/\*\*.*?\*\//gs,
    "",
  );
  return [...code.matchAll(/(?:from |import\()"([^"]+)"/g)]
    .map(([, name]) => name.startsWith(".") ? join(dirname(path), name) : name)
    .filter((other) => !BACKWARD[path]?.includes(other));
}

function assertImportsOnly(folder, allowed) {
  for (const file of sourcesIn(folder)) {
    const strays = importsOf(file)
      .filter((path) => !path.startsWith("node:") && !(path in PACKAGES))
      .filter((path) =>
        ![`${folder}/`, ...allowed].some((start) => path.startsWith(start))
      );
    assert.deepEqual(strays, [], file);
  }
}

function reachedFrom(paths) {
  const reached = new Set(paths);
  for (const path of reached) {
    if (path.endsWith(".ts")) {
      for (const next of importsOf(path)) reached.add(next);
    }
  }
  return reached;
}

Deno.test("imports point down, and reach another module only by its mod.ts", () => {
  for (const [layer, below] of Object.entries(BELOW)) {
    const doors = below.map((name) => `${name}/mod.ts`);
    assertImportsOnly(layer, [
      "_internal/",
      ...doors,
      ...SIDE_DOORS[layer] ?? [],
    ]);
  }
});

Deno.test("each folder of _internal says what it is for, and keeps its place", () => {
  const folders = [...Deno.readDirSync(`${ROOT}_internal`)].map(({ name }) =>
    name
  );
  assert.deepEqual(folders.sort(), Object.keys(INTERNAL).sort());
  for (const [name, below] of Object.entries(INTERNAL)) {
    assert.ok(Deno.readTextFileSync(`${ROOT}_internal/${name}/README.md`));
    assertImportsOnly(
      `_internal/${name}`,
      below.map((other) => `_internal/${other}/`),
    );
  }
});

Deno.test("no file is in an import circle, by types either", () => {
  const circling = SOURCES.filter((file) =>
    reachedFrom(importsOf(file)).has(file)
  );
  assert.deepEqual(circling, []);
});

Deno.test("at most six tables are filled at the level of a module, each with a reason", () => {
  const tables = SOURCES.flatMap((file) => {
    const code = Deno.readTextFileSync(ROOT + file);
    const declared =
      /(.*)\n(?:export )?(?:const|let) (\w*[a-z]\w*)\b.* = new (?:Weak|Slot)?(?:Map|Set)\b/g;
    return [...code.matchAll(declared)].map(([, above, name]) => ({
      file,
      above,
      name,
    }));
  }).filter(({ name }) => !(name in everything));
  assert.ok(tables.length > 0 && tables.length <= 6, Deno.inspect(tables));
  assert.deepEqual(
    tables.filter(({ above }) => !/\*\/$|^\/\//.test(above)),
    [],
  );
});

Deno.test("the root exports every module, without Redis or the mail parser", async () => {
  for (const layer of Object.keys(BELOW).filter((name) => name !== "inbox")) {
    for (
      const [name, value] of Object.entries(
        await import(`../../${layer}/mod.ts`),
      )
    ) {
      assert.equal(everything[name], value, name);
    }
  }
  const reached = reachedFrom(["mod.ts"]);
  assert.deepEqual(
    Object.keys(PACKAGES).filter((name) => reached.has(name)),
    ["mime-types", "saxes"],
  );
});

Deno.test("importing needs no permission, and starts nothing", async () => {
  const imports = [
    "mod.ts",
    "cli.ts",
    "smtpd/catcher.ts",
    "inbox/mod.ts",
    "tracker/redis.ts",
  ].map((path) => `import "${import.meta.resolve(`../../${path}`)}";`);
  const input = `${imports.join("")} console.log("imported");`;
  assert.equal(
    await run(Deno.execPath(), denoRun("-"), { input }),
    "imported\n",
  );
});
