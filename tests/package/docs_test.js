import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import * as net from "../../mod.ts";
import { ROOT, sourcesIn, tempDir } from "../support/fixtures.js";
import { run } from "../support/process.js";

const read = (path) => Deno.readTextFileSync(join(ROOT, path));
const filesIn = (folder) =>
  [...Deno.readDirSync(ROOT + folder)].map(({ name }) => join(folder, name));
const PAGES = ["README.md", "CONTRIBUTING.md", ...filesIn("docs")].filter((
  path,
) => path.endsWith(".md"));

async function typeCheck(sources) {
  using dir = tempDir(sources);
  const files = Object.keys(sources).map((name) => dir.at(name));
  await run(Deno.execPath(), [
    "check",
    "-q",
    "--config",
    `${ROOT}deno.json`,
    ...files,
  ]);
}

Deno.test("the code in the docs and the doc comments type-checks", async () => {
  const { publish } = JSON.parse(read("deno.json"));
  const sources = publish.include.filter((name) => !/\.|LICENSE/.test(name))
    .flatMap(sourcesIn);
  const blocks = [...PAGES, "mod.ts", ...sources].flatMap((path) =>
    [...read(path).replace(/^ +\* ?/gm, "").matchAll(/^```ts\n(.*?)^```/gms)]
      .map(([, code], i) => [`${path}.${i}.ts`, `${code}\nexport {};`])
  );
  assert.ok(blocks.length > 50);
  await typeCheck(Object.fromEntries(blocks));
});

Deno.test("every name that from-python.md gives exists", async () => {
  const names = [];
  let heading;
  for (
    const [, left, right] of read("docs/from-python.md").matchAll(
      /^\|(.*)\|(.*)\|$/gm,
    )
  ) {
    if (left.trim() === "Python") heading = right.trim();
    const spans = [...right.matchAll(/`(.*?)`/g)].map(([, span]) => span);
    if (heading === "Instead") {
      names.push(
        ...spans.filter((span) => /^(?!Deno)[A-Z]\w+\.\w+$/.test(span)),
      );
    } else if (right.includes("`:")) {
      names.push(...spans.slice(1).map((member) => `${spans[0]}.${member}`));
    } else {
      for (const name of spans) assert.ok(name in net, name);
    }
  }
  assert.ok(names.length > 150);
  const uses = names.map((name, i) => {
    const [owner, member] = name.split(".");
    const isStatic = member === member.toUpperCase();
    return `export type T${i} = ${
      isStatic ? "typeof " : ""
    }net.${owner}["${member}"];`;
  });
  await typeCheck({
    "names.ts": `import * as net from "@batteries/net";\n${uses.join("\n")}`,
  });
});

Deno.test("every link in the docs leads to a file, and to a heading if it names one", () => {
  for (const page of PAGES) {
    for (
      const [, path, anchor] of read(page).matchAll(
        /\]\((?!http)([^)#]*)(?:#([^)]*))?\)/g,
      )
    ) {
      const target = read(path ? join(dirname(page), path) : page);
      if (anchor) {
        assert.match(
          target.replaceAll("'", ""),
          new RegExp(`^#+ ${anchor.replaceAll("-", ".")}$`, "im"),
        );
      }
    }
  }
});
