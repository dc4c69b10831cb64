// What was read from a Maildir's messages, kept for the next start. The file is a
// run of records. Each has four 32-bit numbers (the version, a checksum of all that
// follows it, and two lengths), a summary as JSON, and a search text.

import { Buffer } from "node:buffer";
import { fromLatin1 } from "../_internal/base/bytes.ts";
import { getBuiltinModule } from "../_internal/base/builtin.ts";
import { explain } from "../_internal/base/errors.ts";
import type { Details, Summary } from "./_summary.ts";
import { TextFile, writeAllSync } from "./_text_file.ts";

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
  // A Buffer's own way to write latin1 is several times slower.
  record.set(fromLatin1(text), HEAD_SIZE + size);
  record.writeUInt32LE(checksumOf(record), 4);
  return record;
}

/**
 * Searches run on a private copy of it, so whatever happens to it meanwhile, a
 * second inbox's writing included, can't change an answer.
 */
export class IndexFile {
  readonly texts: TextFile;
  /** How many records it has, those of messages that have gone too. */
  count = 0;
  readonly #path: string;
  readonly #onError: (error: unknown) => void;
  #hasFailed = false;

  /** `onError` hears of the first failure to write, which costs only time. */
  constructor(
    path: string,
    copyPath: string,
    onError: (error: unknown) => void,
  ) {
    this.#path = path;
    this.#onError = onError;
    try {
      Deno.copyFileSync(path, copyPath);
      Deno.chmodSync(copyPath, 0o600);
    } catch {
      // An index that is missing or can't be read is made again.
    }
    this.texts = new TextFile(copyPath);
  }

  /** Offers each record up to the first that is unsound, and keeps the texts of those taken. */
  read(take: (file: FileState, details: Details) => boolean): void {
    const { texts } = this;
    let start = 0;
    while (start + HEAD_SIZE <= texts.size) {
      const head = texts.slice({ start, length: HEAD_SIZE });
      const textAt = HEAD_SIZE + head.readUInt32LE(8);
      const length = textAt + head.readUInt32LE(12);
      const isWhole = start + length <= texts.size;
      if (head.readUInt32LE(0) !== VERSION || !isWhole) break;
      const record = texts.slice({ start, length });
      if (checksumOf(record) !== record.readUInt32LE(4)) break;
      const json = record.toString("utf8", HEAD_SIZE, textAt);
      const [file, details] = JSON.parse(json);
      const span = { start: start + textAt, length: length - textAt };
      if (take(file, details)) texts.claim(file.id, span);
      start += length;
      this.count++;
    }
    // What is appended must follow a sound record.
    if (start < texts.size) this.#cut(start);
  }

  append(records: Records): void {
    this.#change({ append: true }, (file) => {
      for (const [summary, text] of records) {
        writeAllSync(file, encode(summary, text));
        this.count++;
      }
    });
  }

  replace(records: Records): void {
    this.#cut(this.count = 0);
    this.append(records);
  }

  #cut(size: number): void {
    this.#change({ write: true }, (file) => file.truncateSync(size));
  }

  #change(how: Deno.OpenOptions, act: (file: Deno.FsFile) => void): void {
    try {
      const options = { ...how, create: true, mode: 0o600 };
      using file = Deno.openSync(this.#path, options);
      act(file);
    } catch (error) {
      // People clear a Maildir by removing it.
      if (this.#hasFailed || error instanceof Deno.errors.NotFound) return;
      this.#hasFailed = true;
      this.#onError(explain(error, "Cannot write the index"));
    }
  }
}
