// What was read from a Maildir's messages, kept for the next start. The file is a
// run of records. Each has four 32-bit numbers (the version, a checksum of all that
// follows it, and two lengths), a summary as JSON, and a search text.

import { Buffer } from "node:buffer";
import { getBuiltinModule } from "node:process";
import { explain } from "../_internal/base/errors.ts";
import type { Digest, Summary } from "./_summary.ts";
import { fillSync, writeAllSync } from "./_text_file.ts";

/** Raise it whenever a message would get another summary or search text. */
const VERSION = 1;
const HEAD_SIZE = 16;

type FileState = Pick<Summary, "id" | "size" | "modifiedAt">;
type Records = Iterable<[Summary, searchText: string]>;

function checksumOf(record: Buffer): number {
  return getBuiltinModule("node:zlib").crc32(record.subarray(8));
}

/** Leaves out what the message's bytes don't say, lest it go with the index. */
function encode(summary: Summary, text: string): Buffer {
  const { id, size: bytes, modifiedAt, ...rest } = summary;
  const { receivedAt: _, isRead: _read, editedTags: _tags, ...details } = rest;
  details.envelope = { ...details.envelope, user: undefined };
  const json = JSON.stringify([{ id, size: bytes, modifiedAt }, details]);
  const size = Buffer.byteLength(json);
  const record = Buffer.allocUnsafe(HEAD_SIZE + size + text.length);
  record.writeUInt32LE(VERSION, 0);
  record.writeUInt32LE(size, 8);
  record.writeUInt32LE(text.length, 12);
  record.write(json, HEAD_SIZE);
  record.write(text, HEAD_SIZE + size, "latin1");
  record.writeUInt32LE(checksumOf(record), 4);
  return record;
}

/**
 * It is read only at the start and is not held open, so whatever happens to it
 * meanwhile, a second inbox's writing included, can't change an answer.
 */
export class IndexFile {
  /** How many records it has, those of messages that have gone too. */
  count = 0;
  readonly #path: string;
  readonly #onError: (error: unknown) => void;
  #hasFailed = false;

  /** `onError` hears of the first failure to write, which costs only time. */
  constructor(path: string, onError: (error: unknown) => void) {
    this.#path = path;
    this.#onError = onError;
  }

  /** Gives the records up to the first that is unsound, and cuts the file there. */
  *read(): Generator<[FileState, Digest]> {
    using file = this.#open({ read: true, write: true });
    const { size } = file.statSync();
    let buffer = Buffer.alloc(HEAD_SIZE);
    let at = 0;
    while (at < size) {
      fillSync(file, buffer.subarray(0, HEAD_SIZE));
      const textStart = HEAD_SIZE + buffer.readUInt32LE(8);
      const end = textStart + buffer.readUInt32LE(12);
      if (buffer.readUInt32LE(0) !== VERSION || at + end > size) break;
      if (buffer.length < end) buffer = Buffer.concat([buffer], end);
      fillSync(file, buffer.subarray(HEAD_SIZE, end));
      if (checksumOf(buffer.subarray(0, end)) !== buffer.readUInt32LE(4)) break;
      at += end;
      this.count++;
      const [state, details] = JSON.parse(
        buffer.toString("utf8", HEAD_SIZE, textStart),
      );
      yield [state, [details, buffer.toString("latin1", textStart, end)]];
    }
    if (at < size) file.truncateSync(at);
  }

  append(records: Records): void {
    this.#write(records, { append: true });
  }

  replace(records: Records): void {
    this.count = 0;
    this.#write(records, { write: true, truncate: true });
  }

  #write(records: Records, options: Deno.OpenOptions): void {
    try {
      using file = this.#open(options);
      for (const [summary, text] of records) {
        writeAllSync(file, encode(summary, text));
        this.count++;
      }
    } catch (error) {
      // People clear a Maildir by removing it.
      if (this.#hasFailed || error instanceof Deno.errors.NotFound) return;
      this.#hasFailed = true;
      this.#onError(explain(error, "Cannot write the index"));
    }
  }

  #open(options: Deno.OpenOptions): Deno.FsFile {
    return Deno.openSync(this.#path, { ...options, create: true, mode: 0o600 });
  }
}
