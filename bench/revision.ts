// Another revision of this project, as one more side.

import { cpSync } from "node:fs";
import { output, ROOT } from "./process.ts";
import { FOLDER, type Side } from "./sides.ts";

export const REVISION_ROOT = `${FOLDER}/revision/`;

/** Gives one of our sides as the revision serves it. */
export type Revision = (side: Side) => Side;

/**
 * Unpacks a git revision. Its `bench/ours` is replaced by today's, so that both
 * sides run the same programs and differ only in the library.
 */
export async function unpackRevision(name: string): Promise<Revision> {
  const root = REVISION_ROOT;
  const archive = `${FOLDER}/revision.tar`;
  await output([
    "git",
    "-C",
    ROOT,
    "archive",
    "-o",
    archive,
    "--end-of-options",
    name,
  ]);
  Deno.mkdirSync(root);
  await output(["tar", "-xf", archive, "-C", root]);
  cpSync(`${ROOT}bench/ours`, `${root}bench/ours`, { recursive: true });
  return (side) => ({ ...side, name, root });
}
