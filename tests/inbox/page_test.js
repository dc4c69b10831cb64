import assert from "node:assert/strict";
import { ROOT, tempDir } from "../support/fixtures.js";
import { Process } from "../support/process.js";

const SCRIPTS = [...Deno.readDirSync(`${ROOT}inbox`)]
  .map(({ name }) => `inbox/${name}`).filter((path) => path.endsWith(".js"));
const read = (path) => Deno.readTextFileSync(ROOT + path);
const check = (cwd) =>
  new Process(Deno.execPath(), ["check", "-q", ...SCRIPTS], { cwd }).done;

Deno.test("the page's script passes deno check, and would not with a typo", async () => {
  assert.deepEqual(await check(ROOT), {
    code: 0,
    signal: null,
    stdout: "",
    stderr: "",
  });
  const typos = SCRIPTS.map((path) => [path, `${read(path)}document.titel;`]);
  using dir = tempDir({
    "deno.json": "{}",
    "tsconfig.json": read("tsconfig.json"),
    ...Object.fromEntries(typos),
  });
  const { stderr } = await check(dir.path);
  assert.equal(stderr.match(/Property 'titel'/g).length, SCRIPTS.length);
});

Deno.test("the page holds every function of its scripts, which have nothing else", async () => {
  const { pageResponse } = await import("../../inbox/_page.ts");
  const page = await pageResponse("smtp://localhost").text();
  const names = SCRIPTS.flatMap((path) => {
    assert.doesNotMatch(
      read(path),
      /^(export )?(const|let|class) |^(async )?function |^import .* as /m,
      path,
    );
    return read(path).match(/(?<=^export (async )?)function \w+\(/gm);
  });
  for (const name of names) assert.equal(page.split(name).length, 2, name);
});
