// Checks the options and file names that users pass.

import { fileURLToPath } from "node:url";
import * as option from "../_internal/base/options.ts";
import type { PipelineOptions } from "./options.ts";

/** `PipelineOptions`, checked and copied. */
export type Settings = PipelineOptions & { cwd?: string };

const RUN_OPTIONS = new option.OptionTable("a template's or a run's options", {
  signal: option.instanceOf(AbortSignal),
  cwd: option.parsedBy(),
  env: option.parsedBy(),
  stderr: option.oneOf(["piped", "inherit"]),
});

export const STAGE_OPTIONS = new option.OptionTable("a stage's options", {
  okCodes: option.parsedBy(),
  update: option.protective(option.flag()),
});

export function invalid(name: string, value: unknown, expected: string): Error {
  const shown = Deno.inspect(value instanceof URL ? value.href : value);
  return new TypeError(`Invalid ${name} ${shown}: expected ${expected}`);
}

/** Whether it is a string that can be a process's argument or variable. */
export const isText = (value: unknown): value is string =>
  typeof value === "string" && !value.includes("\0");

export function toPath(file: string | URL, name = "file"): string {
  const isUrl = file instanceof URL && file.protocol === "file:";
  const path = isUrl ? fileURLToPath(file) : file;
  if (isText(path) && path) return path;
  throw invalid(name, file, "a file URL, or a path with no NUL");
}

/** Checks `options`, and lays them over `base`. Either's signal aborts. */
export function settingsOf(
  options: PipelineOptions,
  base: Settings = {},
): Settings {
  const { signal, stderr = base.stderr } = RUN_OPTIONS.take(options);
  const { cwd = base.cwd, env = {} } = options;
  checkEnv(env);
  return {
    signal: signal && base.signal
      ? AbortSignal.any([signal, base.signal])
      : signal || base.signal,
    cwd: cwd === undefined ? cwd : toPath(cwd, "cwd"),
    env: { ...base.env, ...env },
    stderr,
  };
}

/** The errors quote no value, which may be a secret. */
function checkEnv(env: Readonly<Record<string, string>>): void {
  if (typeof env !== "object" || !env || Symbol.iterator in env) {
    throw new TypeError("Invalid env: expected an object of names and strings");
  }
  for (const [name, value] of Object.entries(env)) {
    if (/^[^=\0]+$/.test(name) && isText(value)) continue;
    throw new TypeError(
      `Invalid variable ${Deno.inspect(name)} in env: ` +
        'expected a name without "=" and a string, both without NUL',
    );
  }
}
