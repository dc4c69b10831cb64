import { Buffer } from "node:buffer";
import { view } from "../_internal/base/bytes.ts";

/** How much is read at once, so that a search of many texts makes few calls. */
const WINDOW_SIZE = 1024 * 1024;

/** What a search looks through, as a byte string for each id. A `Map` will do. */
export interface SearchTexts {
  get(id: string): string | undefined;
  set(id: string, text: string): void;
  delete(id: string): void;
}

export function writeAllSync(file: Deno.FsFile, bytes: Uint8Array): void {
  for (let at = 0; at < bytes.length;) at += file.writeSync(view(bytes, at));
}

/** Fills `bytes` as far as the file goes, and says how far that is. */
export function fillSync(file: Deno.FsFile, bytes: Uint8Array): number {
  let at = 0;
  for (let count; at < bytes.length; at += count) {
    if (!(count = file.readSync(view(bytes, at)))) break;
  }
  return at;
}

interface Span {
  start: number;
  length: number;
}

/**
 * Search texts on disk, one after the other. A search can then cover whole
 * bodies without holding them in memory or parsing them again. It is fastest
 * when it asks for the texts in the order that they were set.
 *
 * The file is removed as soon as it is open, so nothing outlives the process.
 */
export class TextFile implements SearchTexts {
  readonly #file: Deno.FsFile;
  readonly #spans = new Map<string, Span>();
  #end = 0;
  #liveBytes = 0;
  #window = Buffer.alloc(0);
  /** The part of the file that `#window` holds. */
  #loaded: Span = { start: 0, length: 0 };

  /** Takes over the empty file at `path`. */
  constructor(path: string) {
    this.#file = Deno.openSync(path, { read: true, write: true });
    Deno.removeSync(path);
  }

  get(id: string): string | undefined {
    const span = this.#spans.get(id);
    if (!span) return undefined;
    const at = this.#load(span);
    return this.#window.toString("latin1", at, at + span.length);
  }

  set(id: string, text: string): void {
    if (this.#end > 2 * this.#liveBytes + WINDOW_SIZE) this.#compact();
    const bytes = Buffer.from(text, "latin1");
    this.#write(bytes, this.#end);
    this.#spans.set(id, { start: this.#end, length: bytes.length });
    this.#end += bytes.length;
    this.#liveBytes += bytes.length;
  }

  delete(id: string): void {
    this.#liveBytes -= this.#spans.get(id)?.length ?? 0;
    this.#spans.delete(id);
  }

  close(): void {
    this.#file.close();
  }

  /** Brings a span into the window, and says where it starts there. */
  #load({ start, length }: Span): number {
    const at = start - this.#loaded.start;
    if (at >= 0 && at + length <= this.#loaded.length) return at;
    const size = Math.max(length, WINDOW_SIZE);
    if (this.#window.length !== size) this.#window = Buffer.alloc(size);
    this.#loaded = { start, length: 0 };
    this.#file.seekSync(start, Deno.SeekMode.Start);
    this.#loaded.length = fillSync(this.#file, this.#window);
    if (this.#loaded.length < length) {
      throw new Error("The search texts were cut short");
    }
    return 0;
  }

  #write(bytes: Uint8Array, position: number): void {
    const { start, length } = this.#loaded;
    const overlaps = position < start + length &&
      position + bytes.length > start;
    if (overlaps) this.#loaded = { start: 0, length: 0 };
    this.#file.seekSync(position, Deno.SeekMode.Start);
    writeAllSync(this.#file, bytes);
  }

  /** Moves the texts toward the start, over the deleted ones. */
  #compact(): void {
    let end = 0;
    for (const span of this.#spans.values()) {
      if (span.start !== end) {
        const at = this.#load(span);
        this.#write(view(this.#window, at, at + span.length), end);
        span.start = end;
      }
      end += span.length;
    }
    this.#file.truncateSync(this.#end = end);
  }
}
