// Which program runs a CGI script. Only the script's own path is an argument.

import { IS_WINDOWS } from "../_internal/base/platform.ts";
import { extensionOf } from "./_media_type.ts";

/** The program and its arguments, or `undefined` if the file can't be run. */
export function commandFor(
  path: string,
  mode: number | null,
  interpreters: Readonly<Record<string, string | readonly string[]>>,
): string[] | undefined {
  const extension = extensionOf(path);
  const named = Object.keys(interpreters)
    .find((key) => key.toLowerCase() === extension);
  if (named) return [interpreters[named], path].flat();
  if (!IS_WINDOWS) return (mode ?? 0) & 0o111 ? [path] : undefined;
  if (/^\.(exe|com|bat|cmd)$/.test(extension)) return [path];
  if (!/^\.m?[jt]s$/.test(extension)) return undefined;
  // In a compiled program, `execPath` is that program and not Deno.
  const deno = Deno.build.standalone ? "deno" : Deno.execPath();
  return [deno, "run", "--quiet", "--allow-all", path];
}
