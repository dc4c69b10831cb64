import { pathToFileURL } from "node:url";
import { explain, messageOf } from "../base/errors.ts";

const PACKAGE = "@batteries/net";

/** Imports a module that the user named, by its path or URL. */
export async function importModule(
  name: string,
): Promise<Record<string, unknown>> {
  const isUrl = /^[a-z]{2,}:/.test(name);
  try {
    if (!isUrl) Deno.statSync(name);
    return await import(isUrl ? name : pathToFileURL(name).href);
  } catch (error) {
    const advice = adviceOn(messageOf(error));
    throw explain(
      advice ? new TypeError(advice) : error,
      `Cannot load ${name}`,
    );
  }
}

/**
 * An installed command has a `deno.json` of its own, and Deno resolves the user's
 * imports by that. Deno's hint, to run `deno add`, would therefore change nothing.
 */
function adviceOn(message: string): string | undefined {
  const [, where = ""] = /\s+(at \S+)\s*$/.exec(message) ?? [];
  const [, bare] = /^Import "(.+?)" not a dependency/.exec(message) ?? [];
  if (bare && !/^@?[a-z\d][\w.-]*(\/|$)/i.test(bare)) {
    return `"${bare}" ${where} needs your project's deno.json: ` +
      `run the command as "deno run -A ${PACKAGE}/cli"`;
  }
  if (bare) {
    const isOurs = `${bare}/`.startsWith(`${PACKAGE}/`);
    const form = isOurs ? `"jsr:${bare}"` : `"npm:${bare}" or "jsr:${bare}"`;
    return `write ${form} in place of "${bare}" ${where}, ` +
      "since that name is not in the deno.json that this command runs with";
  }
  if (!message.startsWith("Module not found")) return;
  // Installing from a clone copies its `deno.json` to another folder, and Deno
  // then looks there for the files of the package's `jsr:` name.
  const folder = import.meta.resolve(`jsr:${PACKAGE}`).replace(/mod\.ts$/, "");
  const isCopy = !import.meta.url.startsWith(folder);
  if (isCopy && message.includes(`"${folder}`)) {
    return `write "${PACKAGE}" without "jsr:" ${where}, ` +
      "since this command was installed from a clone";
  }
}
