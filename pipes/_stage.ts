import { excerpt } from "../_internal/base/escape.ts";
import { invalid, isText, STAGE_OPTIONS } from "./_settings.ts";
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

const ADDS_BESIDE = />>\s*"?\$\{?OUT\b\}?"?([\w.-]+)/g;

export function parseStage(
  command: string,
  kind: string,
  options: StageOptions = {},
): Stage {
  const { update } = STAGE_OPTIONS.take(options);
  const { okCodes: given = [0] } = options;
  const okCodes = Array.isArray(given) ? [...given] : [];
  if (!okCodes.length || !okCodes.every(isExitCode)) {
    throw invalid("okCodes", given, "a list of whole numbers from 0 to 255");
  }
  if (!isText(command) || !command.trim()) {
    throw invalid("command", command, "text that is not blank and has no NUL");
  }
  if (!isText(kind) || !/^[-f.]{2}$/.test(kind)) {
    throw invalid("kind", kind, 'two letters, each "-", "f" or "."');
  }
  const [reads, writes] = kind;
  for (const [letter, variable] of [[reads, "IN"], [writes, "OUT"]]) {
    if (letter === "f" && !new RegExp(`\\$\\{?${variable}\\b`).test(command)) {
      const problem = `one of kind "${kind}" must use $${variable}`;
      throw new TypeError(`Invalid command ${excerpt(command)}: ${problem}`);
    }
  }
  if (update && writes !== "f") {
    throw new TypeError(`Cannot use update: kind "${kind}" has no $OUT`);
  }
  const addsTo = [...command.matchAll(ADDS_BESIDE)].map(([, suffix]) => suffix);
  if (update) addsTo.push("");
  return { command, source: command, reads, writes, okCodes, addsTo };
}

const isExitCode = (code: number) =>
  Number.isInteger(code) && code >= 0 && code <= 255;
