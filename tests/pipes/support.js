import assert from "node:assert/strict";
import { PipelineError, quote, Template } from "../../pipes/mod.ts";
import { needs } from "../support/capabilities.js";
import { tempDir } from "../support/fixtures.js";
import { run } from "../support/process.js";

export const MODULE = new URL("../../pipes/mod.ts", import.meta.url).href;

/** Registers a test that needs a shell, and any further capabilities. */
export function test(name, fn, ...capabilities) {
  Deno.test(name, needs("posixShell", ...capabilities), fn);
}

/** A template of stages, each a command of kind `--` or `append`'s arguments. */
export function templateOf(...stages) {
  const template = new Template();
  for (const stage of stages) {
    template.append(...(Array.isArray(stage) ? stage : [stage, "--"]));
  }
  return template;
}

/** What comes out of `copy` for this input. */
export async function copied(template, input = "") {
  using dir = tempDir({ in: input });
  await template.copy(dir.at("in"), dir.at("out"));
  return dir.read("out");
}

/** The codes of the `PipelineError` that a promise must reject with. */
export async function codesOf(promise) {
  let codes;
  await assert.rejects(promise, (error) => {
    assert.ok(error instanceof PipelineError, error);
    codes = error.stages.map((stage) => stage.code);
    return true;
  });
  return codes;
}

export async function fifo(path) {
  await run("mkfifo", [path]);
  return path;
}

/**
 * A FIFO for stages to hold open with `hold`. `held()` resolves when one does,
 * and `released()` when the last process that inherited it is dead.
 */
export async function lifeline() {
  const dir = tempDir();
  const path = await fifo(dir.at("line"));
  let file;
  return {
    hold: `exec 9>${quote(path)}`,
    held: async () => void (file = await Deno.open(path)),
    released: () => new Response(file.readable).text(),
    [Symbol.dispose]: dir[Symbol.dispose],
  };
}

/** A stream that never ends, and a promise of its cancellation. */
export function endless() {
  const { promise: cancelled, resolve: cancel } = Promise.withResolvers();
  const chunk = new TextEncoder().encode("y\n".repeat(8192));
  const pull = (controller) => controller.enqueue(chunk);
  return { stream: new ReadableStream({ pull, cancel }), cancelled };
}
