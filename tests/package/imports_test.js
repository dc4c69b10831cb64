import assert from "node:assert/strict";
import { ROOT } from "../support/fixtures.js";
import { run } from "../support/process.js";

const { exports } = JSON.parse(Deno.readTextFileSync(`${ROOT}deno.json`));

/** The packages that each entry uses. One that is not listed uses none. */
const USES = {
  "./inbox/mod.ts": ["htmlparser2", "postal-mime"],
  "./inbox/cli.ts": ["htmlparser2", "postal-mime"],
  "./smtpd/catcher.ts": ["htmlparser2", "postal-mime"],
  "./tracker/redis.ts": ["@redis/client"],
};

/** The packages that Deno loads with a file, before any dynamic import. */
async function packagesOf(file) {
  const info = await run(Deno.execPath(), ["info", "--json", file], {
    cwd: ROOT,
  });
  const { roots, modules } = JSON.parse(info);
  const reached = new Set(roots);
  for (const url of reached) {
    const module = modules.find(({ specifier }) => specifier === url);
    for (const { code, isDynamic } of module?.dependencies ?? []) {
      if (code && !isDynamic) reached.add(code.specifier);
    }
  }
  return [...reached].flatMap((url) =>
    /^(?:npm|jsr):(.[^@]*)/.exec(url)?.[1] ?? []
  ).sort();
}

const commands = Deno.readTextFileSync(`${ROOT}cli.ts`).match(
  /\.\/\w+\/cli\.ts/g,
);

for (const file of [...Object.values(exports), ...commands]) {
  Deno.test(`${file} loads no package that it doesn't use`, async () => {
    assert.deepEqual(await packagesOf(file), USES[file] ?? []);
  });
}
