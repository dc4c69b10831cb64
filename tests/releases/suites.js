// Runs a release's tests, and so its examples, against today's code.

import { dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { Process } from "../support/process.js";
import { configOf, filesIn } from "./release.js";
import { PRIVATE_NAME } from "./suite_preload.js";

const PRELOAD = fileURLToPath(new URL("suite_preload.js", import.meta.url));
const FILE_TIMEOUT = 600_000;

/** These test how the project is laid out and shipped, not what a program sees. */
const LEFT_OUT = /\/(docs|imports|install|layers)_test/;
/** Private files that only make a test's input, and so may stay the release's. */
const FIXTURES = ["_internal/cli/throwaway_certificate.ts"];

/** Gives a job for each test file. A job resolves to a list of results. */
export function suiteJobs(release, excuses, isNew) {
  return filesIn(release.upgraded, "tests")
    .filter((file) => /_test\.[jt]s$/.test(file) && !LEFT_OUT.test(file))
    .filter((file) =>
      isNew(Deno.readTextFileSync(join(release.original, file)))
    )
    .map((file) => ({
      name: file,
      async run() {
        const own = excuses.filter((excuse) => excuse.file === file);
        const edited = own.filter(({ edits }) => edits)
          .map((excuse) => applyEdits(release, excuse));
        const skipped = own.flatMap(({ test }) => test ?? []);
        return [...edited, ...await runFile(release, file, skipped)]
          .map((result) => ({ ...result, name: `${file}: ${result.name}` }));
      },
    }));
}

/** Puts the right values in place of those that a test expects. */
function applyEdits({ upgraded }, { file, edits, reason }) {
  const name = `(excused) ${reason}`;
  let source = Deno.readTextFileSync(join(upgraded, file));
  for (const [was, now] of Object.entries(edits)) {
    if (!source.includes(was)) return { name, failure: `It has no ${was}` };
    source = source.replaceAll(was, () => now);
  }
  Deno.writeTextFileSync(join(upgraded, file), source);
  return { name, isSkipped: true };
}

/** Replaces what a test file imports from private files with stand-ins. */
function hidePrivateNames({ original, upgraded }, file) {
  const entries = Object.values(configOf(original).exports);
  const source = Deno.readTextFileSync(join(upgraded, file)).replace(
    /^import (\{[^}]*\}) from "(\.[^"]*)";/gm,
    (line, names, specifier) => {
      const path = join(dirname(file), specifier);
      if (/^tests\//.test(path) || entries.includes(`./${path}`)) return line;
      if (!FIXTURES.includes(path)) return `const ${names} = privateNames;`;
      const from = dirname(join(upgraded, file));
      return line.replace(specifier, relative(from, join(original, path)));
    },
  );
  Deno.writeTextFileSync(join(upgraded, file), source);
}

async function runFile(release, file, skipped) {
  hidePrivateNames(release, file);
  const flags = ["-A", "--no-check", "--reporter=tap", "--preload", PRELOAD];
  if (file.includes("/interop/")) {
    flags.push("--config=tests/interop/deno.json");
  }
  const { code, stdout, stderr } = await new Process(
    Deno.execPath(),
    ["test", ...flags, file],
    {
      cwd: release.upgraded,
      env: { EXCUSED_TESTS: JSON.stringify(skipped) },
      signal: AbortSignal.timeout(FILE_TIMEOUT),
    },
  ).done;

  const results = parseTap(stdout);
  if (code !== 0 && !results.some(({ failure }) => failure)) {
    results.push({ name: "the whole file", failure: stdout + stderr || code });
  }
  for (const name of skipped) {
    if (results.some((result) => result.name === name)) continue;
    results.push({ name, failure: "An excuse names it, but it doesn't exist" });
  }
  return results.filter(({ failure }) => !`${failure}`.includes(PRIVATE_NAME));
}

function parseTap(output) {
  const line = /^(not )?ok \d+ - (.*?)( # SKIP)?$(?:\n +---\n +(.*))?/gm;
  return [...output.matchAll(line)].map(([, not, name, skip, details]) => ({
    name: name.replaceAll("\\#", "#"),
    isSkipped: Boolean(skip),
    failure: not && (details ? JSON.parse(details).message : "It failed"),
  }));
}
