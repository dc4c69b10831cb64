// Compares the public types of a release with today's.

import assert from "node:assert/strict";
import { join } from "node:path";
import ts from "typescript";
import { run } from "../support/process.js";
import { configOf } from "./release.js";
import { usesOf } from "./type_uses.js";

const DENO_TYPES = (await run(Deno.execPath(), ["types"]))
  .replace(/^\/\/\/ <reference .*/gm, "");

const OPTIONS = {
  strict: true,
  noImplicitOverride: true,
  noEmit: true,
  allowImportingTsExtensions: true,
  target: ts.ScriptTarget.ESNext,
  module: ts.ModuleKind.ESNext,
  moduleResolution: ts.ModuleResolutionKind.Bundler,
  lib: ["lib.esnext.d.ts"],
  types: [],
};

/** Edits that break a promise, each with the use that must then fail. */
const BREAKS = [
  ["pipes/template.ts", "  reset(", "  clear(", "Template.reset can be called"],
  [
    "pipes/template.ts",
    "debug(flag: boolean",
    "debug(flag: true",
    "Template.debug can be called",
  ],
  [
    "pipes/options.ts",
    "signal?: AbortSignal",
    "stop?: AbortSignal",
    "PipelineOptions.signal can be passed",
  ],
  [
    "pipes/pipeline_error.ts",
    "code: number | null",
    "code?: number | null",
    "StageStatus.code can be read",
  ],
  [
    "pipes/pipeline_error.ts",
    "  readonly stages",
    "  private readonly stages",
    "PipelineError.stages can be read",
  ],
  [
    "pipes/mod.ts",
    'export * from "./quote.ts";',
    "",
    "quote is exported from @batteries/net/pipes",
  ],
];

function entriesOf(root) {
  const { name, exports } = configOf(root);
  return Object.entries(exports).map(([key, file]) => [
    name + key.slice(1),
    [join(root, file)],
  ]);
}

/** Compiles `source` against the package at `root`, with `edited` files. */
function compile(root, source, edited = {}) {
  const [main, lib] = [join(root, "uses.ts"), join(root, "deno.d.ts")];
  const files = { ...edited, [main]: source, [lib]: DENO_TYPES };
  const options = { ...OPTIONS, paths: Object.fromEntries(entriesOf(root)) };
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => files[path] ?? ts.sys.readFile(path);
  const program = ts.createProgram([main, lib], options, host);
  const file = program.getSourceFile(main);
  return { program, file, checker: program.getTypeChecker() };
}

/** The first error of each line that has one, by the line's index. */
function errorsIn(lines, root, edited) {
  const source = lines.map(({ code }) => code).join("\n");
  const { program, file } = compile(root, source, edited);
  const errors = program.getSemanticDiagnostics(file);
  assert.deepEqual(
    program.getSyntacticDiagnostics(file).map(({ start }) =>
      lines[file.getLineAndCharacterOfPosition(start).line].code
    ),
    [],
  );
  return new Map(
    errors.toReversed().map(({ start, messageText }) => [
      file.getLineAndCharacterOfPosition(start).line,
      ts.flattenDiagnosticMessageText(messageText, "\n"),
    ]),
  );
}

/** Gives one result for each exported name, and one for each of `BREAKS`. */
export function* checkTypes({ original, upgraded }, excuses) {
  const lines = usesOf(
    (source) => compile(original, source),
    entriesOf(original).map(([specifier]) => specifier),
  );
  // A use that the release itself refuses was never promised.
  const refused = errorsIn(lines, original);
  const breaks = (edited) =>
    [...errorsIn(lines, upgraded, edited)].filter(([i]) => !refused.has(i))
      .map(([i, message]) => ({ ...lines[i], message }));

  const found = Map.groupBy(breaks(), ({ use }) => use);
  for (const excuse of excuses) {
    const name = `${excuse.use}: ${excuse.reason}`;
    yield found.delete(excuse.use)
      ? { name, isSkipped: true }
      : { name, failure: "It holds, so it needs no excuse" };
  }
  const firsts = [...found.values()].map((all) => all.at(-1));
  for (const name of new Set(lines.map(({ owner }) => owner))) {
    const failure = firsts.filter(({ owner }) => owner === name)
      .map(({ use, message }) => `No longer true: ${use}\n${message}`);
    yield { name: `the type of ${name}`, failure: failure.join("\n") };
  }

  const edited = {};
  for (const [file, from, to] of BREAKS) {
    const path = join(upgraded, file);
    edited[path] = (edited[path] ?? Deno.readTextFileSync(path))
      .replace(from, to);
  }
  const noticed = new Set(breaks(edited).map(({ use }) => use));
  for (const [file, from, to, use] of BREAKS) {
    yield {
      name: `the comparison notices "${to}" for "${from}" in ${file}`,
      failure: noticed.has(use) ? undefined : `Still true: ${use}`,
    };
  }
}
