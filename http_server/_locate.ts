// Finding a file without leaving the served folder. Synchronous on purpose:
// a trip through the thread pool costs several times the call itself.

import { isAbsolute, relative, sep } from "node:path";
import { isThenable } from "../_internal/base/turn.ts";

/** Which folder is served, and what may be reached from it. */
export interface Root {
  directory: string;
  followSymlinks: boolean;
  showDotfiles: boolean;
  mayServe(path: string): boolean;
}

export interface Located {
  path: string;
  info: Deno.FileInfo;
}

function isHidden(root: Root, name: string): boolean {
  return name[0] === "." && name !== ".well-known" && !root.showDotfiles;
}

function isAllowed(root: Root, path: string): boolean {
  const verdict = root.mayServe(path);
  // A promise is truthy, and would allow everything.
  if (isThenable(verdict)) throw new TypeError("mayServe() can't be async");
  return verdict;
}

/** The names that lead from a folder to a path within it, by real paths. */
export function pathWithin(folder: string, path: string): string[] | undefined {
  const way = relative(Deno.realPathSync(folder), Deno.realPathSync(path));
  const names = way.split(sep);
  return names[0] === ".." || isAbsolute(way) ? undefined : names;
}

/** Whether an error means only that there is no such file to be had. */
export function isAbsence(error: unknown): boolean {
  const { errors } = Deno;
  return error instanceof errors.NotFound ||
    error instanceof errors.NotADirectory ||
    error instanceof errors.FilesystemLoop ||
    (error as { code?: string }).code === "ENAMETOOLONG";
}

/** The status for a failure to reach a file. Any other error is thrown. */
export function refusalOf(error: unknown): 403 | 404 {
  if (error instanceof Deno.errors.PermissionDenied) return 403;
  if (isAbsence(error)) return 404;
  throw error;
}

/** An entry of a folder that has been located, if it may be served. */
export function enter(
  root: Root,
  folder: string,
  name: string,
): Located | undefined {
  if (isHidden(root, name)) return undefined;
  const path = `${folder}/${name}`;
  try {
    const info = Deno.lstatSync(path);
    if (!isAllowed(root, path)) return undefined;
    if (!info.isSymlink) return { path, info };
    if (!root.followSymlinks) {
      const names = pathWithin(root.directory, path);
      if (!names || names.some((one) => isHidden(root, one))) return undefined;
    }
    return { path, info: Deno.statSync(path) };
  } catch (error) {
    if (isAbsence(error)) return undefined;
    throw error;
  }
}

/** A file or folder, and the way to it from the served folder. */
export interface Found extends Located {
  segments: string[];
}

/** Walks down from the served folder, checking every step. */
export function locate(root: Root, segments: string[]): Found | undefined {
  let path = root.directory;
  let found: Located | undefined;
  for (const name of segments) {
    if (!(found = enter(root, path, name))) return undefined;
    path = found.path;
  }
  if (!found && !isAllowed(root, path)) return undefined;
  return { path, info: found?.info ?? Deno.statSync(path), segments };
}
