import { toPath } from "./_paths.ts";
import type { PipelineOptions } from "./options.ts";

/** `PipelineOptions`, checked and copied. */
export interface Settings {
  signal?: AbortSignal;
  cwd?: string;
  env?: Record<string, string>;
}

/** Checks `options`, and lays them over `base`. Either's signal aborts. */
export function settingsOf(
  { signal, cwd, env = {} }: PipelineOptions,
  base: Settings = {},
): Settings {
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
