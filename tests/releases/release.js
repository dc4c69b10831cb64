// A release, taken from git history, and a copy of it that has today's library.

import { cpSync } from "node:fs";
import { join } from "node:path";
import { ROOT, tempDir } from "../support/fixtures.js";
import { has, run } from "../support/process.js";

/** The released commits, newest first. */
export const COMMITS = ["0e43ed4", "01ff17b"];

/** What stays the release's own. The rest is replaced by today's code. */
const KEPT = ["tests", "examples", "docs", "README.md"];

export const configOf = (root) =>
  JSON.parse(Deno.readTextFileSync(join(root, "deno.json")));

/** The files in and under a folder, as paths from `root`. */
export function filesIn(root, folder = ".") {
  return [...Deno.readDirSync(join(root, folder))].flatMap((entry) => {
    const path = join(folder, entry.name);
    return entry.isDirectory ? filesIn(root, path) : path;
  }).sort();
}

export const isInHistory = (commit) =>
  has("git", "-C", ROOT, "cat-file", "-e", `${commit}^{commit}`);

/**
 * Unpacks a commit twice: `original` is as it was released, and `upgraded` has
 * its tests, examples and docs around today's code.
 */
export async function unpack(commit) {
  const dir = tempDir();
  const [original, upgraded] = [dir.at("original"), dir.at("upgraded")];
  const copy = (from, name) =>
    cpSync(join(from, name), join(upgraded, name), { recursive: true });

  Deno.mkdirSync(original);
  await run("git", ["-C", ROOT, "archive", "-o", dir.at("tar"), commit]);
  await run("tar", ["-xf", dir.at("tar"), "-C", original]);
  const [then, now] = [configOf(original), configOf(ROOT)];
  for (const name of now.publish.include) copy(ROOT, name);
  for (const name of KEPT) copy(original, name);
  const imports = { ...then.imports, ...now.imports };
  const config = { ...now, imports, scopes: then.scopes, tasks: then.tasks };
  dir.write("upgraded/deno.json", JSON.stringify(config));
  return { commit, original, upgraded, [Symbol.dispose]: dir[Symbol.dispose] };
}
