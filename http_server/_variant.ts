// Choosing between a file and its compressed neighbours, such as `app.js.gz`.

import { getBuiltinModule } from "node:process";
import { view } from "../_internal/base/bytes.ts";
import { accepts } from "../_internal/http/head.ts";
import { type Found, isAllowed, locate, type Root } from "./_locate.ts";
import { START_SIZE } from "./_media_type.ts";

/** What is sent for a file's name. */
export interface Variant {
  name: string;
  file: Found;
  coding: "br" | "gzip" | undefined;
  /** The file of that very name, unless only a compressed one exists. */
  original: Found | undefined;
}

const NEIGHBOURS = [["br", ".br"], ["gzip", ".gz"]] as const;

/** The most that the start of a compressed file may expand to, in bytes. */
const MAX_EXPANDED = 8 * 1024 * 1024;

function isUpToDate(
  neighbour: Deno.FileInfo,
  original: Deno.FileInfo,
): boolean {
  const edited = Number(original.mtime);
  const time = Number(neighbour.mtime);
  // Some compressors copy the original's time without its fraction of a second.
  return time >= edited ||
    time === edited - edited % 1000 && Number(neighbour.ctime) >= edited;
}

/** `found` is what `locate` gives for `segments`. */
export function chooseVariant(
  root: Root,
  segments: string[],
  found: Found | undefined,
  acceptEncoding: string | undefined,
): Variant | undefined {
  if (found && !found.info.isFile) return undefined;
  const name = segments.at(-1)!;
  for (const [coding, suffix] of acceptEncoding && name ? NEIGHBOURS : []) {
    if (!accepts(acceptEncoding, coding)) continue;
    const file = locate(root, segments.with(-1, name + suffix));
    if (!file?.info.isFile) continue;
    const isUsable = found
      ? isUpToDate(file.info, found.info)
      : isAllowed(root, file.path.slice(0, -suffix.length));
    if (isUsable) return { name, file, coding, original: found };
  }
  return found && { name, file: found, coding: undefined, original: found };
}

/** The start of the text, from the start of a compressed file. */
export function expandStart(
  bytes: Uint8Array,
  coding: "br" | "gzip",
): Uint8Array | undefined {
  const { brotliDecompressSync, constants, gunzipSync } = getBuiltinModule(
    "node:zlib",
  );
  const isGzip = coding === "gzip";
  try {
    const text = (isGzip ? gunzipSync : brotliDecompressSync)(bytes, {
      finishFlush: isGzip
        ? constants.Z_SYNC_FLUSH
        : constants.BROTLI_OPERATION_FLUSH,
      maxOutputLength: MAX_EXPANDED,
    });
    return view(text, 0, Math.min(text.length, START_SIZE));
  } catch {
    return undefined;
  }
}
