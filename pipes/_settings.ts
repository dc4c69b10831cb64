import {
  type EntriesOf,
  oneOf,
  OptionTable,
  parsedBy,
} from "../_internal/base/options.ts";
import { toPath } from "./_paths.ts";
import type { PipelineOptions } from "./options.ts";

/** `PipelineOptions`, checked and copied. */
export interface Settings extends PipelineOptions {
  cwd?: string;
}

const OPTIONS = new OptionTable(
  "the options of a template or its run",
  {
    signal: parsedBy(),
    cwd: parsedBy(),
    env: parsedBy(),
    stderr: oneOf(["piped", "inherit"]),
  } satisfies EntriesOf<PipelineOptions>,
);

/** Checks `options`, and lays them over `base`. Either's signal aborts. */
export function settingsOf(
  options: PipelineOptions,
  base: Settings = {},
): Settings {
  const { signal, cwd, env = {}, stderr } = options;
  OPTIONS.take(options);
  if (signal !== undefined && !(signal instanceof AbortSignal)) {
    throw new TypeError(
      `Invalid signal ${Deno.inspect(signal)}: expected an AbortSignal`,
    );
  }
  checkEnv(env);
  return {
    signal: signal && base.signal
      ? AbortSignal.any([signal, base.signal])
      : signal ?? base.signal,
    cwd: cwd === undefined ? base.cwd : toPath(cwd, "cwd"),
    env: { ...base.env, ...env },
    stderr: stderr ?? base.stderr,
  };
}

/** The errors quote no value, which may be a secret. */
function checkEnv(env: Readonly<Record<string, string>>): void {
  if (typeof env !== "object" || !env || Symbol.iterator in env) {
    throw new TypeError("Invalid env: expected an object of names and strings");
  }
  for (const [name, value] of Object.entries(env)) {
    if (
      !/^[^=\0]+$/.test(name) || typeof value !== "string" ||
      value.includes("\0")
    ) {
      throw new TypeError(
        `Invalid variable ${Deno.inspect(name)} in env: ` +
          'expected a name without "=" and a string, both without NUL',
      );
    }
  }
}
