import { pathToFileURL } from "node:url";
import { explain } from "../base/errors.ts";

/** Imports a module that the user named, by its path or URL. */
export async function importModule(
  name: string,
): Promise<Record<string, unknown>> {
  const isUrl = /^[a-z]{2,}:/.test(name);
  try {
    if (!isUrl) Deno.statSync(name);
    return await import(isUrl ? name : pathToFileURL(name).href);
  } catch (error) {
    throw explain(error, `Cannot load ${name}`);
  }
}
