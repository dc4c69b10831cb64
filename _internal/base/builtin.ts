import type Process from "node:process";

/**
 * One of Node's modules, loaded at its first use. Importing even `node:process`
 * takes two thirds as long as Deno's whole start, and its global waits for a use too.
 */
export const getBuiltinModule: typeof Process.getBuiltinModule = (
  name: string,
) => globalThis.process.getBuiltinModule(name) as never;
