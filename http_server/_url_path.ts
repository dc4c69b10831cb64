import { HttpError } from "../_internal/http/head.ts";

/** A request's path, taken apart. */
export interface UrlPath {
  /** Decoded, with dot segments resolved. None is empty or holds a slash. */
  segments: string[];
  endsWithSlash: boolean;
  /** With its question mark, or empty. */
  query: string;
}

// On Windows these would name another folder, a stream or a file's alias.
const UNSAFE = Deno.build.os === "windows" ? /[/\\:]|[. ]$|~\d/ : /\//;

function decode(segment: string): string {
  try {
    const name = decodeURIComponent(segment);
    if (!name.includes("\0")) return name;
  } catch {
    // Reported below, as a NUL is.
  }
  throw new HttpError(400, "The path is not percent-encoded UTF-8 text");
}

/** `undefined` if no file can have this path. */
export function parseUrlPath(target: string): UrlPath | undefined {
  const mark = target.indexOf("?");
  const path = mark < 0 ? target : target.slice(0, mark);
  if (path[0] !== "/") return undefined;
  const segments: string[] = [];
  for (const encoded of path.split("/")) {
    const name = encoded.includes("%") ? decode(encoded) : encoded;
    if (name === "" || name === ".") continue;
    if (name === "..") segments.pop();
    else if (UNSAFE.test(name)) return undefined;
    else segments.push(name);
  }
  const query = mark < 0 ? "" : target.slice(mark);
  return { segments, endsWithSlash: path.endsWith("/"), query };
}

/** A folder's address. It has no empty segment, so it can't name a host. */
export function folderUrl(segments: string[]): string {
  return `/${segments.map((name) => `${encodeURIComponent(name)}/`).join("")}`;
}
