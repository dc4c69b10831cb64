import { excerpt } from "../_internal/base/escape.ts";
import type { ControlShell } from "./_control_shell.ts";
import { UNSAFE, withQuotes } from "./_quoting.ts";
import type { Paths } from "./_script.ts";
import type { Settings } from "./_settings.ts";
import type { Stage } from "./_stage.ts";

/** An end of a pipeline that the program itself reads or writes. */
export const PIPED = Symbol("piped");

/** A file's path, a pipe, or nothing for a stage that has no such end. */
export type End = string | typeof PIPED | undefined;

// Opening these by name would rewind or truncate the file behind them.
export const STDIN = "/dev/stdin";
const STDOUT = "/dev/stdout";
const STDERR = "/dev/stderr";

/** What a program might take for an option, a host's name or an assignment. */
const MISTAKABLE = /^[-+@|]|^[^/]*[:=]/;

/** All that one run is to do. */
export interface Job extends Settings {
  stages: readonly Stage[];
  input: End;
  output: End;
  isTraced: boolean;
}

/** The task of writing a file, as an error names it. */
export const writing = (path: string): string => `write ${excerpt(path, 1024)}`;

/**
 * Checks both ends, and makes the temporary folders. Gives the paths, and the
 * stages with any quotes that those need.
 */
export async function prepare(
  control: ControlShell,
  { input, output, cwd, stderr, ...job }: Job,
): Promise<[Stage[], Paths]> {
  const scratch = await control.call("make a temporary folder", "make_scratch");
  const paths: Paths = { scratch, stderr };
  const stages = [...job.stages];
  // Stages that run in another folder need absolute paths.
  const here = cwd &&
    await control.call(`run in ${excerpt(cwd, 1024)}`, "check_cwd", cwd);
  const forStage = (path: string) =>
    here && !path.startsWith("/")
      ? `${here}/${path}`
      : path.replace(MISTAKABLE, "./$&");
  /** Whether stage `i` can have `path` as this variable, if need be in quotes. */
  const admit = (i: number, variable: string, path: string) => {
    if (path.search(UNSAFE) < 0) return true;
    const source = withQuotes(stages[i].source, variable);
    if (source) stages[i] = { ...stages[i], source };
    return source !== undefined;
  };

  if (typeof input === "string" && input !== STDIN) {
    const task = `read ${excerpt(input, 1024)}`;
    const reads = stages[0]?.reads ?? "-";
    await control.call(task, "check_input", input, reads);
    paths.input = forStage(input);
    if (reads === "f" && !admit(0, "IN", paths.input)) {
      // A link to the file would be archived or copied in its place, but one to
      // its folder leads to the file itself.
      paths.input = `${scratch}/in/${nameOf(input) || "."}`;
      if (paths.input.search(UNSAFE) >= 0) {
        throw new TypeError(
          `Cannot ${task}: ${excerpt(stages[0].command)} might split that ` +
            `name or run it. Pass "$IN" as an argument of its own`,
        );
      }
      await control.call(task, "link_input_folder");
    }
  }

  if (typeof output === "string" && output !== STDOUT) {
    const last = stages.at(-1);
    let name = nameOf(output);
    if (last?.writes === "f" && !admit(stages.length - 1, "OUT", name)) {
      name = name.replace(UNSAFE, "_");
    }
    paths.staged = output === STDERR
      ? ""
      : await control.call(writing(output), "stage_output", output, name);
    paths.output = paths.staged ? `${scratch}/out/${name}` : forStage(output);
    for (const suffix of paths.staged && last?.addsTo || []) {
      await control.call(writing(output + suffix), "copy_old", suffix);
    }
  }
  return [stages, paths];
}

const nameOf = (path: string) => path.slice(path.lastIndexOf("/") + 1);
