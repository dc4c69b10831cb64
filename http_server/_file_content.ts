import { allocate, view } from "../_internal/base/bytes.ts";
import { HttpError } from "../_internal/http/head.ts";
import { borrow, giveBack } from "../_internal/base/pool.ts";
import type { Writer } from "../_internal/socket/write_queue.ts";
import type { Validators } from "./_conditions.ts";
import { httpDate } from "./_dates.ts";
import { START_SIZE } from "./_media_type.ts";
import type { Located } from "./_locate.ts";

const MAX_CACHED_FILE = 256 * 1024;
const MAX_CACHE_SIZE = 32 * 1024 * 1024;
const ENTRY_OVERHEAD = 1024;

/**
 * A file that changed this recently is not cached: a second change within the
 * file system's clock tick would leave the same times behind.
 */
const SETTLING_TIME = 2000;

/** One version of a file, either in memory or open. */
export interface Content extends Validators {
  lastModified: string;
  info: Deno.FileInfo;
  source: Uint8Array | Deno.FsFile;
  /** Its media type, once that has been checked against its first bytes. */
  checkedType: string | undefined;
}

/** Small files by path. A handler lives for one connection, so it can't hold them. */
const cache = new Map<string, Content>();
let cacheSize = 0;

function isSameFile(a: Deno.FileInfo, b: Deno.FileInfo): boolean {
  return a.ino === b.ino && a.dev === b.dev;
}

function isSameVersion(a: Deno.FileInfo, b: Deno.FileInfo): boolean {
  return isSameFile(a, b) && a.size === b.size &&
    a.mtime?.getTime() === b.mtime?.getTime() &&
    a.ctime?.getTime() === b.ctime?.getTime();
}

function forget(path: string): void {
  const content = cache.get(path);
  if (content) cacheSize -= content.size + ENTRY_OVERHEAD;
  cache.delete(path);
}

function remember(path: string, content: Content): void {
  cache.set(path, content);
  cacheSize += content.size + ENTRY_OVERHEAD;
  if (cacheSize <= MAX_CACHE_SIZE) return;
  for (const oldest of cache.keys()) {
    forget(oldest);
    if (cacheSize <= MAX_CACHE_SIZE / 2) break;
  }
}

function describe(info: Deno.FileInfo, source: Content["source"]): Content {
  const mtime = info.mtime?.getTime() ?? 0;
  const ctime = info.ctime?.getTime() ?? 0;
  const size = source instanceof Uint8Array ? source.length : info.size;
  const modified = Math.floor(Math.min(mtime, Date.now()) / 1000) * 1000;
  const parts = [size, mtime, ctime, info.ino ?? 0];
  const etag = `"${parts.map((part) => part.toString(36)).join("-")}"`;
  const lastModified = httpDate(modified);
  return {
    etag,
    modified,
    size,
    lastModified,
    info,
    source,
    checkedType: undefined,
  };
}

function readUpTo(file: Deno.FsFile, size: number): Uint8Array {
  const bytes = allocate(size);
  let at = 0;
  for (let read; at < size && (read = file.readSync(view(bytes, at)));) {
    at += read;
  }
  return view(bytes, 0, at);
}

/** The content of a file that was located just now. */
export function openContent(
  file: Located,
  relocate: () => Located | undefined,
): Content {
  const cached = cache.get(file.path);
  if (cached && isSameVersion(cached.info, file.info)) return cached;
  forget(file.path);

  const now = Date.now();
  const handle = Deno.openSync(file.path);
  let staysOpen = false;
  try {
    const info = handle.statSync();
    if (!isSameFile(info, file.info)) {
      // It was replaced after the check, perhaps by a link that leads out.
      const again = relocate();
      if (!again?.info.isFile || !isSameFile(info, again.info)) {
        throw new HttpError(503, "The file is being replaced");
      }
    }
    staysOpen = info.size > MAX_CACHED_FILE;
    if (staysOpen) return describe(info, handle);
    const content = describe(info, readUpTo(handle, info.size));
    const changed = info.ctime?.getTime() ?? now;
    if (now - changed > SETTLING_TIME) remember(file.path, content);
    return content;
  } finally {
    if (!staysOpen) handle.close();
  }
}

/** The first bytes of a file that was opened just now. */
export function startOf({ source }: Content): Uint8Array {
  return source instanceof Uint8Array
    ? view(source, 0, Math.min(source.length, START_SIZE))
    : readUpTo(source, START_SIZE);
}

/** Sends a range of a large file through one block. */
export async function copyRange(
  file: Deno.FsFile,
  { start, end }: { start: number; end: number },
  to: Writer,
): Promise<void> {
  const block = borrow(MAX_CACHED_FILE);
  file.seekSync(start, Deno.SeekMode.Start);
  for (let left = end - start; left > 0;) {
    const size = await file.read(view(block, 0, Math.min(left, block.length)));
    if (size === null) break;
    await to.write(view(block, 0, size));
    left -= size;
  }
  giveBack(block);
}
