import { excerpt } from "../_internal/base/escape.ts";
import type { StageOptions } from "./options.ts";

/** A command, and how it reads and writes: "-" a stream, "f" a file, "." not. */
export interface Stage {
  readonly command: string;
  readonly reads: string;
  readonly writes: string;
  readonly okCodes: readonly number[];
}

export function parseStage(
  command: string,
  kind: string,
  { okCodes = [0] }: StageOptions = {},
): Stage {
  if (typeof command !== "string" || !/^[^\0]+$/.test(command.trim())) {
    throw new TypeError(
      `Invalid command ${Deno.inspect(command)}: ` +
        "expected a string that is not blank and has no NUL",
    );
  }
  if (typeof kind !== "string" || !/^[-f.]{2}$/.test(kind)) {
    throw new TypeError(
      `Invalid kind ${Deno.inspect(kind)}: ` +
        'expected two letters, each "-", "f" or "."',
    );
  }
  const [reads, writes] = kind;
  for (const [letter, variable] of [[reads, "IN"], [writes, "OUT"]]) {
    if (letter === "f" && !new RegExp(`\\$\\{?${variable}\\b`).test(command)) {
      throw new TypeError(
        `Invalid command ${excerpt(command)}: ` +
          `one of kind "${kind}" must use $${variable}`,
      );
    }
  }
  if (
    !Array.isArray(okCodes) || !okCodes.length ||
    ![...okCodes].every(isExitCode)
  ) {
    throw new TypeError(
      `Invalid okCodes ${Deno.inspect(okCodes)}: ` +
        "expected a list of one or more whole numbers from 0 to 255",
    );
  }
  return { command, reads, writes, okCodes: [...new Set(okCodes)] };
}

function isExitCode(code: number): boolean {
  return Number.isInteger(code) && code >= 0 && code <= 255;
}

/** Throws unless data can flow from one stage to the next. */
export function checkOrder(before?: Stage, after?: Stage): void {
  if (!before || !after) return;
  const problem = `Cannot put ${excerpt(after.command)} ` +
    `after ${excerpt(before.command)}`;
  if (before.writes === ".") {
    throw new TypeError(`${problem}: a stage with no output must be last`);
  }
  if (after.reads === ".") {
    throw new TypeError(`${problem}: a stage with no input must be first`);
  }
}

/** Throws unless the program can write to the first stage. */
export function checkWritable(stages: readonly Stage[]): void {
  if (stages[0]?.reads !== ".") return;
  throw new TypeError(
    "Cannot write to the pipeline: " +
      `its first stage, ${excerpt(stages[0].command)}, takes no input`,
  );
}

/** Throws unless the program can read from the last stage. */
export function checkReadable(stages: readonly Stage[]): void {
  const last = stages.at(-1);
  if (last?.writes !== ".") return;
  throw new TypeError(
    "Cannot read from the pipeline: " +
      `its last stage, ${excerpt(last.command)}, gives no output`,
  );
}
