/**
 * Runs shell pipelines that fail if any command in them fails, and then leave the
 * output file as it was. Read a file through one, write a file through one, or
 * put one in a web stream. It needs a Unix.
 *
 * Run this with `deno run --allow-run=/bin/sh`:
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Template } from "@batteries/net/pipes";
 *
 * const template = new Template();
 * template.append("sort", "--");
 * template.append("uniq", "--");
 *
 * const lines = new Blob(["b\na\nb\n"]).stream().pipeThrough(template);
 * assert.equal(await new Response(lines).text(), "a\nb\n");
 * ```
 *
 * @module
 */

export * from "./options.ts";
export * from "./pipeline_error.ts";
export * from "./pipeline_file.ts";
export * from "./quote.ts";
export * from "./template.ts";
