import { excerpt } from "../_internal/base/escape.ts";

const PLAIN = /^[\w@%+=:,./-]+$/;
const ASSIGNMENT = /^[A-Za-z_]\w*\+?=/;

/**
 * Makes text one word of a `/bin/sh` command, whatever is in it. Throws for
 * NUL, which no command line can hold.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { quote } from "@batteries/net/pipes";
 *
 * assert.equal(`echo ${quote("costs $5")}`, "echo 'costs $5'");
 * ```
 */
export function quote(text: string): string {
  if (typeof text !== "string") {
    throw new TypeError(
      `Cannot quote ${Deno.inspect(text)}: expected a string`,
    );
  }
  if (text.includes("\0")) {
    throw new TypeError(`Cannot quote ${excerpt(text)}: it contains NUL`);
  }
  if (PLAIN.test(text) && !ASSIGNMENT.test(text)) return text;
  return `'${text.replaceAll("'", `'"'"'`)}'`;
}
