import { Buffer } from "node:buffer";
import { fromLatin1, view } from "../_internal/base/bytes.ts";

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
  #end: number;
  #liveBytes = 0;
  #window = Buffer.alloc(0);
  /** The part of the file that `#window` holds. */
  #loaded: Span = { start: 0, length: 0 };

  /** Takes over the file at `path`, in which `claim` may find texts. */
  constructor(path: string) {
    this.#file = Deno.openSync(path, { read: true, write: true });
    Deno.removeSync(path);
    this.#end = this.#file.statSync().size;
  }

  get size(): number {
    return this.#end;
  }

  get(id: string): string | undefined {
    const span = this.#spans.get(id);
    if (!span) return undefined;
    const at = this.#load(span);
    return this.#window.toString("latin1", at, at + span.length);
  }

  /** Bytes of the file, which hold until the next call. */
  slice(span: Span): Buffer {
    const at = this.#load(span);
    return this.#window.subarray(at, at + span.length);
  }

  /** Names a text that is there already. Claims go in order, and before any `set`. */
  claim(id: string, span: Span): void {
    this.#spans.set(id, span);
    this.#liveBytes += span.length;
  }

  set(id: string, text: string): void {
    if (this.#end > 2 * this.#liveBytes + WINDOW_SIZE) this.#compact();
    this.#write(fromLatin1(text), this.#end);
    this.claim(id, { start: this.#end, length: text.length });
    this.#end += text.length;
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
    const loaded = this.#loaded = { start, length: 0 };
    this.#file.seekSync(start, Deno.SeekMode.Start);
    while (loaded.length < length) {
      const count = this.#file.readSync(view(this.#window, loaded.length));
      if (count === null) throw new Error("The search texts were cut short");
      loaded.length += count;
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
      if (span.start !== end) this.#write(this.slice(span), end);
      span.start = end;
      end += span.length;
    }
    this.#file.truncateSync(this.#end = end);
  }
}
