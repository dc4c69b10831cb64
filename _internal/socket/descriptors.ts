import { IS_WINDOWS } from "../base/platform.ts";
import { getBuiltinModule } from "../base/builtin.ts";
import { ignore } from "../base/turn.ts";

let isPrepared = IS_WINDOWS;

/**
 * Deno sets two things up late, and panics if peers have taken all file
 * descriptors by then. This makes it set them up before the first listener opens.
 */
export function prepareRuntime(): void {
  if (isPrepared) return;
  isPrepared = true;
  try {
    // Its TypeScript parser measures the thread's stack at the first `if`. It runs
    // to map an error's stack trace when the cached source map can't be opened.
    getBuiltinModule("node:module").stripTypeScriptTypes("if (a) b;");
    // Its signal handling starts after half a second, or with the first listener.
    Deno.addSignalListener("SIGWINCH", ignore);
    Deno.removeSignalListener("SIGWINCH", ignore);
  } catch {
    // A runtime that lacks one of these doesn't have its fault either.
  }
}
