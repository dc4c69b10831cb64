import { fileURLToPath } from "node:url";
import { excerpt } from "../_internal/base/escape.ts";
import type { ControlShell } from "./_control_shell.ts";
import type { Paths } from "./_script.ts";
import type { Stage } from "./_stage.ts";

/** An end of a pipeline that the program itself reads or writes. */
export const PIPED = Symbol("piped");

/** A file's path, a pipe, or nothing for a stage that has no such end. */
export type End = string | typeof PIPED | undefined;

// Opening these by name would rewind or truncate the file behind them.
export const STDIN = "/dev/stdin";
const STDOUT = "/dev/stdout";
const STDERR = "/dev/stderr";

/** Whatever a shell might split or expand in an unquoted `$IN` or `$OUT`. */
const UNSAFE = /[^\w./-]/gu;

export function toPath(file: string | URL, name = "file"): string {
  const path = file instanceof URL && file.protocol === "file:"
    ? fileURLToPath(file)
    : file;
  if (typeof path === "string" && /^[^\0]+$/.test(path)) return path;
  throw new TypeError(
    `Invalid ${name} ${
      Deno.inspect(file instanceof URL ? file.href : file)
    }: ` +
      "expected a file URL, or a path that is not empty and has no NUL",
  );
}

/** The task of writing a file, as an error names it. */
export const writing = (path: string): string => `write ${excerpt(path, 1024)}`;

/** Checks both ends, and makes the temporary folders. */
export async function preparePaths(
  control: ControlShell,
  { stages, input, output, cwd }: {
    stages: readonly Stage[];
    input: End;
    output: End;
    cwd?: string;
  },
): Promise<Paths> {
  const scratch = await control.call("make a temporary folder", "make_scratch");
  const paths: Paths = { scratch, isStaged: false };
  // Stages that run in another folder need absolute paths.
  const here = cwd &&
    await control.call(`run in ${excerpt(cwd, 1024)}`, "check_cwd", cwd);
  const forStage = (path: string) =>
    here && !path.startsWith("/")
      ? `${here}/${path}`
      : path.replace(/^-/, "./-");

  if (typeof input === "string" && input !== STDIN) {
    const task = `read ${excerpt(input, 1024)}`;
    const reads = stages[0]?.reads ?? "-";
    await control.call(task, "check_input", input, reads);
    paths.input = forStage(input);
    if (reads === "f" && paths.input.search(UNSAFE) >= 0) {
      await control.call(task, "link_input", input, plainName(input));
      paths.input = `${scratch}/in/${plainName(input)}`;
    }
  }

  if (typeof output === "string" && output !== STDOUT) {
    const name = plainName(output);
    paths.isStaged = output !== STDERR &&
      await control.call(writing(output), "stage_output", output, name) !== "";
    paths.output = paths.isStaged ? `${scratch}/out/${name}` : forStage(output);
  }
  return paths;
}

/** Keeps the extension, from which many programs tell the format. */
function plainName(path: string): string {
  const name = path.slice(path.lastIndexOf("/") + 1).replace(UNSAFE, "_");
  return /^\.*$/.test(name) ? "file" : name;
}
