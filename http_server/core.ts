// The part of mod.ts that loads no package, for the modules that stand on HTTP.

export type { LazyHeaders } from "./_request.ts";
export * from "./base_handler.ts";
export * from "./fetch_handler.ts";
export * from "./server.ts";
