import { allocate, view } from "../_internal/base/bytes.ts";
import { getBuiltinModule } from "../_internal/base/builtin.ts";
import { HttpError } from "../_internal/http/head.ts";
import { httpDate } from "./_dates.ts";
import { START_SIZE } from "./_media_type.ts";
import type { Located } from "./_locate.ts";
import { type Validators, validatorsOf } from "./_validators.ts";

const MAX_CACHED_FILE = 256 * 1024;
const MAX_CACHE_SIZE = 32 * 1024 * 1024;
const ENTRY_OVERHEAD = 1024;
const SETTLING_TIME = 2000;

/** What is known of one version of a file. */
export interface Version extends Validators {
  lastModified: string;
  /** Its content, if it is small and has settled. */
  bytes?: Uint8Array;
  /** Its media type, once that has been checked against its first bytes. */
  checkedType?: string;
  /** Whether it is a compressed copy of the file that has this `etag`. */
  comparison?: { etag: string; isCopy: boolean | Promise<boolean> };
}

/** One version of a file, either in memory or open. */
export interface Content {
  version: Version;
  size: number;
  source: Uint8Array | Deno.FsFile;
}

/** Files by path. A handler lives for one connection, so it can't hold them. */
const versions = new Map<string, Version>();
let cacheSize = 0;

function isSameFile(a: Deno.FileInfo, b: Deno.FileInfo): boolean {
  return a.ino === b.ino && a.dev === b.dev;
}

function isSameVersion(a: Deno.FileInfo, b: Deno.FileInfo): boolean {
  return isSameFile(a, b) && a.size === b.size &&
    a.mtime?.getTime() === b.mtime?.getTime() &&
    a.ctime?.getTime() === b.ctime?.getTime();
}

/**
 * Whether what is read from a file may be kept. Soon after a change, a second
 * one within the file system's clock tick would leave the same times behind.
 */
export function isSettled({ ctime }: Deno.FileInfo): boolean {
  return ctime !== null && Date.now() - ctime.getTime() > SETTLING_TIME;
}

function forget(path: string): void {
  const version = versions.get(path);
  if (version) cacheSize -= (version.bytes?.length ?? 0) + ENTRY_OVERHEAD;
  versions.delete(path);
}

function remember(path: string, version: Version): Version {
  forget(path);
  versions.set(path, version);
  cacheSize += (version.bytes?.length ?? 0) + ENTRY_OVERHEAD;
  for (const oldest of cacheSize > MAX_CACHE_SIZE ? versions.keys() : []) {
    forget(oldest);
    if (cacheSize <= MAX_CACHE_SIZE / 2) break;
  }
  return version;
}

export function versionOf({ path, info }: Located): Version {
  const known = versions.get(path);
  if (known && isSameVersion(known.info, info)) return known;
  const validators = validatorsOf(info, known, Date.now());
  const lastModified = httpDate(validators.date);
  return remember(path, { ...validators, lastModified });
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
  let version = versionOf(file);
  if (version.bytes) {
    return { version, size: version.bytes.length, source: version.bytes };
  }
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
    version = versionOf({ path: file.path, info });
    const isFinal = isSettled(info);
    // A copy keeps what is learnt from an unsettled file out of the table.
    if (!isFinal) version = { ...version };
    staysOpen = info.size > MAX_CACHED_FILE;
    const bytes = staysOpen ? undefined : readUpTo(handle, info.size);
    if (!isFinal && Number(info.mtime) % 1000 === 0) {
      // Its times were stamped, and a rewrite within this second would keep them all.
      const mark = bytes
        ? getBuiltinModule("node:zlib").crc32(bytes)
        : Date.now();
      version.etag = version.etag.replace(/"$/, `-${mark.toString(36)}"`);
    }
    if (!bytes) return { version, size: info.size, source: handle };
    if (isFinal) version = remember(file.path, { ...version, bytes });
    return { version, size: bytes.length, source: bytes };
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
