// Finding a file without leaving the served folder. Synchronous on purpose:
// a trip through the thread pool costs several times the call itself.

import { basename, isAbsolute, relative, resolve, sep } from "node:path";
import { IS_WINDOWS } from "../_internal/base/platform.ts";
import { isThenable } from "../_internal/base/turn.ts";

/** The key of the library's own test of files, which no subclass can replace. */
export const HIDES = Symbol("hides");

/** Which folder is served, and what may be reached from it. */
export interface Root {
  directory: string;
  followSymlinks: boolean;
  showDotfiles: boolean;
  mayServe(path: string): boolean;
  [HIDES]?(file: Located, isLink: boolean): boolean;
}

export interface Located {
  path: string;
  info: Deno.FileInfo;
}

/** File systems there take one file's name in several spellings. */
const HAS_ALIASES = IS_WINDOWS || Deno.build.os === "darwin";

/** Folders of history or keys, which no link makes public. */
const PRIVATE_FOLDER = /^\.(git|hg|svn|bzr|jj|ssh|gnupg|aws)$/i;

/** What Windows refuses, or takes for something other than a file of that name. */
const NOT_A_WINDOWS_NAME = [
  // deno-lint-ignore no-control-regex
  /[\0-\x1f<>:"\\|?*]|[. ]$|.{256}/,
  // Devices, with any extension.
  /^(con|prn|aux|nul|(com|lpt)[\d¹²³]|(conin|conout|clock)\$) *(\.|$)/i,
  // Short names, such as GIT~1 for .git.
  /^[^.]{0,6}~\d+(\.[^.]{1,3})?$/,
];

/** The spelling that is stored, which is the one that rules are written for. */
function storedName(
  folder: string,
  name: string,
  isLink: boolean,
): string | undefined {
  if (!isLink) return basename(Deno.realPathSync(resolve(folder, name)));
  // The real path would name the link's target, so only its own spelling passes.
  return Array.from(Deno.readDirSync(folder), (entry) => entry.name)
    .find((stored) => stored.normalize() === name.normalize());
}

function isHidden(root: Root, name: string): boolean {
  return name[0] === "." && name !== ".well-known" && !root.showDotfiles;
}

export function isAllowed(root: Root, path: string): boolean {
  const verdict = root.mayServe(path);
  // A promise is truthy, and would allow everything.
  if (isThenable(verdict)) throw new TypeError("mayServe() can't be async");
  return verdict;
}

/** The names that lead from one real path down to another, if any do. */
export function pathWithin(folder: string, path: string): string[] | undefined {
  const way = relative(folder, path);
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

/**
 * Whether a link stays in the served folder, and leads to nothing hidden. It may
 * pass through a folder with a dot, as those of Kubernetes and pnpm do.
 */
function isSafeLink(root: Root, path: string): boolean {
  const names = pathWithin(
    Deno.realPathSync(root.directory),
    Deno.realPathSync(path),
  );
  return !!names && !isHidden(root, names.at(-1)!) &&
    (root.showDotfiles || !names.some((name) => PRIVATE_FOLDER.test(name)));
}

/** An entry of a folder that has been located, if it may be served. */
export function enter(
  root: Root,
  folder: string,
  name: string,
): Located | undefined {
  if (isHidden(root, name) || name.includes("/")) return undefined;
  if (IS_WINDOWS && NOT_A_WINDOWS_NAME.some((form) => form.test(name))) {
    return undefined;
  }
  let path = `${folder}/${name}`;
  try {
    const info = Deno.lstatSync(path);
    if (HAS_ALIASES) {
      const stored = storedName(folder, name, info.isSymlink);
      if (stored === undefined || isHidden(root, stored)) return undefined;
      path = `${folder}/${stored}`;
    }
    if (!isAllowed(root, path)) return undefined;
    const { isSymlink } = info;
    if (isSymlink && !root.followSymlinks && !isSafeLink(root, path)) {
      return undefined;
    }
    const file = { path, info: isSymlink ? Deno.statSync(path) : info };
    return root[HIDES]?.(file, isSymlink) ? undefined : file;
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
