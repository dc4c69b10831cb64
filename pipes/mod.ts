/**
 * Shell pipelines as reusable templates: read a file through one, write a file
 * through one, or put one in a web stream. A failure in any stage is an error,
 * and leaves the output file as it was. Needs `--allow-run=/bin/sh`.
 *
 * ```ts
 * import { quote, Template } from "@batteries/net/pipes";
 *
 * const template = new Template();
 * // grep ends with code 1 when no line matches.
 * template.append(`grep -F -e ${quote("can't connect")}`, "--", {
 *   okCodes: [0, 1],
 * });
 * template.append("gzip", "--");
 * await template.copy("server.log", "failures.gz");
 * ```
 *
 * @module
 */

export * from "./options.ts";
export * from "./pipeline_error.ts";
export * from "./pipeline_file.ts";
export * from "./quote.ts";
export * from "./template.ts";
