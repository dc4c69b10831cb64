import { fromLatin1, utf8 } from "../_internal/base/bytes.ts";
import { HttpError } from "../_internal/http/head.ts";

/** A request's path, taken apart. */
export interface UrlPath {
  /** Decoded, with dot segments resolved. None is empty; `%2F` gives a slash. */
  segments: string[];
  endsWithSlash: boolean;
  /** With its question mark, or empty. */
  query: string;
}

function decodeStrictly(segment: string): string {
  try {
    const name = decodeURIComponent(segment);
    if (!name.includes("\0")) return name;
  } catch {
    // Reported below, as a NUL is.
  }
  throw new HttpError(400, "The path is not percent-encoded UTF-8 text");
}

/** Text that is not percent-encoded UTF-8 stays as it is. */
export function decodeLeniently(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** `undefined` if the target is no path, as `*` is not. */
export function parseUrlPath(
  target: string,
  decode: (segment: string) => string = decodeStrictly,
): UrlPath | undefined {
  const mark = target.indexOf("?");
  const path = mark < 0 ? target : target.slice(0, mark);
  if (path[0] !== "/") return undefined;
  const segments: string[] = [];
  for (const encoded of path.split("/")) {
    const name = encoded.includes("%") ? decode(encoded) : encoded;
    if (name === "" || name === ".") continue;
    if (name === "..") segments.pop();
    else segments.push(name);
  }
  const query = mark < 0 ? "" : target.slice(mark);
  return { segments, endsWithSlash: path.endsWith("/"), query };
}

/** The path of a request for these names. */
export function encodePath(segments: string[]): string {
  return `/${segments.map(encodeURIComponent).join("/")}`;
}

/** Whether a path such as `/cgi-bin` is the start of `segments`. */
export function isPrefix(path: string, segments: string[]): boolean {
  return path.split("/").filter(Boolean).every((name, i) =>
    name === segments[i]
  );
}

/** The path and query that the client sent, whatever a handler made of them. */
export function targetOf(requestLine: string): string {
  const target = utf8(fromLatin1(requestLine.split(" ", 2)[1] ?? ""));
  return target[0] === "/"
    ? target
    : target.replace(/^https?:\/\/[^/?]*\/?/i, "/");
}

/**
 * A folder's address, relative to the request's `target`. So it holds behind a
 * proxy that adds a prefix, and it can't name another host.
 */
export function folderUrl(segments: string[], target: string): string {
  const steps = target.split("?", 1)[0].split("/").slice(1);
  const names = segments.map((name) => `${encodeURIComponent(name)}/`);
  const last = parseUrlPath(`/${steps.at(-1)}`)?.segments[0];
  if (last !== undefined && last === segments.at(-1)) {
    return `./${names.at(-1)}`;
  }
  // The path was rewritten, or ends in a dot segment: go by way of the top.
  return ("../".repeat(steps.length - 1) || "./") + names.join("");
}
