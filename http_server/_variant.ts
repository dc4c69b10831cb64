// Which file is sent for a path: the one named, an index page, or a compressed
// neighbour such as `app.js.gz`.

import { view } from "../_internal/base/bytes.ts";
import { getBuiltinModule } from "../_internal/base/builtin.ts";
import {
  andThen,
  ignore,
  nextTurn,
  shouldYield,
} from "../_internal/base/turn.ts";
import { accepts } from "../_internal/http/head.ts";
import { isSettled, versionOf } from "./_file_content.ts";
import { type Found, isAllowed, locate, type Root } from "./_locate.ts";
import { START_SIZE } from "./_media_type.ts";
import type { UrlPath } from "./_url_path.ts";

type Coding = "br" | "gzip";

/** One file that can be sent for a name. */
export interface Variant {
  file: Found;
  coding?: Coding;
}

/** What there is for a name: a file, compressed neighbours, or both. */
export interface Choices {
  segments: string[];
  original: Found | undefined;
  /** Those that the client accepts, the best first. */
  neighbours: Required<Variant>[];
}

const NEIGHBOURS = [["br", ".br"], ["gzip", ".gz"]] as const;

/** The most that the start of a compressed file may expand to, in bytes. */
const MAX_EXPANDED = 8 * 1024 * 1024;

/** A file larger than this is sent plain while its neighbour is compared. */
const MAX_AWAITED = 32 * 1024 * 1024;

interface Site extends Root {
  indexPages: readonly string[];
  cleanUrls: unknown;
}

export function findIndex(
  site: Site,
  folder: string[],
  acceptEncoding: string | undefined,
): Choices | undefined {
  for (const name of site.indexPages) {
    const page = [...folder, name];
    const choices = findChoices(site, page, acceptEncoding, locate(site, page));
    if (choices) return choices;
  }
}

/** With a `folder`, the `choices` are those of its index page. */
export function findPage(
  site: Site,
  { segments, endsWithSlash }: UrlPath,
  acceptEncoding: string | undefined,
): { choices?: Choices; folder?: Found } {
  const found = locate(site, segments);
  let choices: Choices | undefined;
  if (!endsWithSlash && segments.length > 0) {
    choices = findChoices(site, segments, acceptEncoding, found);
    if (!choices && site.cleanUrls === true) {
      const page = segments.with(-1, `${segments.at(-1)}.html`);
      choices = findChoices(site, page, acceptEncoding, locate(site, page));
    }
  }
  if (choices || !found?.info.isDirectory) return { choices };
  return { folder: found, choices: findIndex(site, segments, acceptEncoding) };
}

/** `original` is what `locate` gives for `segments`. */
function findChoices(
  root: Root,
  segments: string[],
  acceptEncoding: string | undefined,
  original: Found | undefined,
): Choices | undefined {
  if (original && !original.info.isFile) return undefined;
  const name = segments.at(-1);
  const neighbours: Choices["neighbours"] = [];
  for (const [coding, suffix] of acceptEncoding ? NEIGHBOURS : []) {
    if (!accepts(acceptEncoding, coding)) continue;
    const file = locate(root, segments.with(-1, name + suffix));
    if (!file?.info.isFile) continue;
    if (original || isAllowed(root, file.path.slice(0, -suffix.length))) {
      neighbours.push({ file, coding });
    }
  }
  if (original || neighbours[0]) return { segments, original, neighbours };
}

/** The best neighbour that is a copy of the file, or else the file. */
export function choose(
  choices: Choices,
  index = 0,
): Variant | Promise<Variant> {
  const { original, neighbours } = choices;
  const neighbour = neighbours.at(index);
  if (!original || !neighbour) return neighbour ?? { file: original! };
  return andThen(
    isCopy(neighbour, original),
    (isSo) => isSo ? neighbour : choose(choices, index + 1),
  );
}

/** Compares the two once for each pair of versions. */
function isCopy(
  { file, coding }: Required<Variant>,
  original: Found,
): boolean | Promise<boolean> {
  const version = versionOf(file);
  const { etag } = versionOf(original);
  const isAwaited = original.info.size <= MAX_AWAITED;
  if (version.comparison?.etag !== etag) {
    const isFinal = isSettled(file.info) && isSettled(original.info);
    if (!isFinal && !isAwaited) return false;
    const verdict = expandsTo(file.path, coding, original);
    if (!isFinal) return verdict;
    const comparison = version.comparison = {
      etag,
      isCopy: isAwaited && verdict as boolean | Promise<boolean>,
    };
    verdict.then((isSo) => comparison.isCopy = isSo);
  }
  return version.comparison.isCopy;
}

/** The size and CRC-32 of a stream, which is left once it is over `maxSize`. */
async function checksum(
  stream: AsyncIterable<Uint8Array>,
  maxSize: number,
): Promise<string> {
  const { crc32 } = getBuiltinModule("node:zlib");
  let size = 0;
  let sum = 0;
  for await (const bytes of stream) {
    sum = crc32(bytes, sum);
    if ((size += bytes.length) > maxSize) break;
    if (shouldYield()) await nextTurn();
  }
  return `${size} ${sum}`;
}

/** Brotli has no checksum, and gzip's covers only the last of several members. */
async function expandsTo(
  path: string,
  coding: Coding,
  { path: plainPath, info: { size } }: Found,
): Promise<boolean> {
  const zlib = getBuiltinModule("node:zlib");
  const { pipeline } = getBuiltinModule("node:stream");
  const read = async (path: string) => (await Deno.open(path)).readable;
  try {
    const expander = coding === "br"
      ? zlib.createBrotliDecompress
      : zlib.createGunzip;
    const text = pipeline(await read(path), expander(), ignore);
    return await checksum(text, size) ===
      await checksum(await read(plainPath), size);
  } catch {
    // It is damaged or can't be read. Sending the file itself is always right.
    return false;
  }
}

/** The start of the text, from the start of a compressed file. */
export function expandStart(
  bytes: Uint8Array,
  coding: Coding,
): Uint8Array | undefined {
  const zlib = getBuiltinModule("node:zlib");
  const [expand, finishFlush] = coding === "gzip"
    ? [zlib.gunzipSync, zlib.constants.Z_SYNC_FLUSH]
    : [zlib.brotliDecompressSync, zlib.constants.BROTLI_OPERATION_FLUSH];
  try {
    const text = expand(bytes, { finishFlush, maxOutputLength: MAX_EXPANDED });
    return view(text, 0, Math.min(text.length, START_SIZE));
  } catch {
    // A damaged file says nothing of its character set.
    return undefined;
  }
}
