// Checks that data can flow into, through and out of a list of stages.

import { excerpt } from "../_internal/base/escape.ts";
import type { Stage } from "./_stage.ts";

/** Throws unless data can flow from one stage to the next. */
export function checkOrder(before?: Stage, after?: Stage): void {
  if (!before || !after) return;
  const task = `put ${excerpt(after.command)} after ${excerpt(before.command)}`;
  const refuse = (rule: string) => {
    throw new TypeError(`Cannot ${task}: a stage with ${rule}`);
  };
  if (before.writes === ".") refuse("no output must be last");
  if (before.addsTo.includes("")) refuse("update must be last");
  if (after.reads === ".") refuse("no input must be first");
}

/** Throws unless the program can write to the first stage. */
export function checkWritable([first]: readonly Stage[]): void {
  if (first?.reads !== ".") return;
  const problem = `its first stage, ${excerpt(first.command)}, takes no input`;
  throw new TypeError(`Cannot write to the pipeline: ${problem}`);
}

/** Throws unless the program can read from the last stage. */
export function checkReadable(stages: readonly Stage[]): void {
  const last = stages.at(-1);
  if (last?.writes !== ".") return;
  const problem = `its last stage, ${excerpt(last.command)}, gives no output`;
  throw new TypeError(`Cannot read from the pipeline: ${problem}`);
}
