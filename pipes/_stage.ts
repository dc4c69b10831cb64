import { excerpt } from "../_internal/base/escape.ts";
import {
  type EntriesOf,
  flag,
  OptionTable,
  parsedBy,
  protective,
} from "../_internal/base/options.ts";
import type { StageOptions } from "./options.ts";

/** A command, and how it reads and writes: "-" a stream, "f" a file, "." not. */
export interface Stage {
  readonly command: string;
  /** What the shell runs: the command, with any quotes that a name needs. */
  readonly source: string;
  readonly reads: string;
  readonly writes: string;
  readonly okCodes: readonly number[];
  /** The files that it adds to, as what follows `$OUT` in their names. */
  readonly addsTo: readonly string[];
}

const OPTIONS = new OptionTable(
  "a stage's options",
  {
    okCodes: parsedBy(),
    update: protective(flag()),
  } satisfies EntriesOf<StageOptions>,
);

const ADDS_BESIDE = />>\s*"?\$\{?OUT\b\}?"?([\w.-]+)/g;

export function parseStage(
  command: string,
  kind: string,
  options: StageOptions = {},
): Stage {
  const { update } = OPTIONS.take(options);
  const { okCodes = [0] } = options;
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
  if (update && writes !== "f") {
    throw new TypeError(`Cannot use update: kind "${kind}" has no $OUT`);
  }
  const addsTo = [...command.matchAll(ADDS_BESIDE)].map(([, suffix]) => suffix);
  if (update) addsTo.push("");
  const codes = [...okCodes];
  return { command, source: command, reads, writes, okCodes: codes, addsTo };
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
  if (before.addsTo.includes("")) {
    throw new TypeError(`${problem}: a stage with update must be last`);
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
