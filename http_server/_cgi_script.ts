// Which script answers a path, and which program runs it.

import { resolve } from "node:path";
import { IS_WINDOWS } from "../_internal/base/platform.ts";
import { type Found, locate, type Root } from "./_locate.ts";
import { extensionOf } from "./_media_type.ts";
import type { UrlPath } from "./_url_path.ts";

export type Interpreters = Readonly<Record<string, string | readonly string[]>>;

export interface Script {
  /** The file, as an absolute path. */
  path: string;
  /** The program that runs it, and the arguments. None comes from the request. */
  command: string[];
  name: string;
  pathInfo: string;
  query: string;
}

/** What editors, `patch` and compressors add to the name of a copy. */
const COPY_SUFFIX = /(\.(bak|old|orig|save)|[. ~]{1,255})?(\.gz|\.br)?$/i;

/** The program for a file's extension, with its first arguments. */
export function interpreterOf(
  path: string,
  interpreters: Interpreters,
): string[] | undefined {
  const extension = extensionOf(path);
  for (const key in interpreters) {
    if (key.toLowerCase() === extension) return [interpreters[key]].flat();
  }
}

/** Whether a file is an interpreter's, or is a backup or compressed copy of one. */
export function isSource(path: string, interpreters: Interpreters): boolean {
  const bare = path.replace(COPY_SUFFIX, "");
  return [path, bare].some((name) => interpreterOf(name, interpreters));
}

/** What must come before an executable's path, or `undefined` if it is none. */
function launcherOf({ path, info }: Found): string[] | undefined {
  if (!IS_WINDOWS) return (info.mode ?? 0) & 0o111 ? [] : undefined;
  if (/\.(exe|com|bat|cmd)$/i.test(path)) return [];
  if (!/\.m?[jt]s$/i.test(path)) return undefined;
  // In a compiled program, `execPath` is that program and not Deno.
  const deno = Deno.build.standalone ? "deno" : Deno.execPath();
  return [deno, "run", "--quiet", "--allow-all"];
}

/** The first thing on a path that is no folder, or else its last folder. */
export function firstFile(root: Root, segments: string[]): Found | undefined {
  let found = locate(root, []);
  for (let n = 1; n <= segments.length && found?.info.isDirectory; n++) {
    found = locate(root, segments.slice(0, n));
  }
  return found;
}

/** What follows the file in `url` is PATH_INFO. A number is a refusal's status. */
export function scriptOf(
  file: Found,
  { segments, endsWithSlash, query }: UrlPath,
  interpreters: Interpreters,
): Script | 403 | 404 {
  const path = resolve(file.path);
  const launcher = interpreterOf(path, interpreters) ?? launcherOf(file);
  if (!file.info.isFile || !launcher) return 403;
  const rest = segments.slice(file.segments.length).map((name) => `/${name}`);
  const pathInfo = rest.join("") + (endsWithSlash ? "/" : "");
  // An encoded slash could hide a step out of the folder in PATH_TRANSLATED.
  if (pathInfo.split(/[/\\]/).includes("..")) return 404;
  const name = `/${file.segments.join("/")}`;
  const command = [...launcher, path];
  return { path, command, name, pathInfo, query: query.slice(1) };
}
