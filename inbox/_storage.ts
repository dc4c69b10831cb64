// Where the messages' bytes are kept.

import type { Envelope } from "../smtpd/mod.ts";

/** An id is this many hexadecimal digits, as long as one of Mailpit's. */
export const ID_LENGTH = 22;

/** What a storage knows of a message without reading it. */
export interface Stored {
  id: string;
  /** Milliseconds since 1970. */
  receivedAt: number;
  isRead: boolean;
}

/** What a search looks through, as a byte string for each id. A `Map` will do. */
export interface SearchTexts {
  get(id: string): string | undefined;
  set(id: string, text: string): void;
  delete(id: string): void;
}

/** Its user calls one asynchronous method at a time. */
export interface Storage {
  /** A folder's path, or `:memory:`. */
  readonly location: string;
  readonly texts: SearchTexts;
  /** Keeps a message. `size` counts the bytes that `read` will give. */
  save(envelope: Envelope): Promise<Stored & { size: number }>;
  read(id: string): Promise<Uint8Array<ArrayBuffer> | undefined>;
  mark(id: string, isRead: boolean): Promise<void>;
  remove(id: string): Promise<void>;
  /** For a storage that other programs write to: all of it, if it has changed. */
  listIfChanged?(): Promise<Stored[] | undefined>;
  close?(): void;
}

export class MemoryStorage implements Storage {
  readonly location = ":memory:";
  readonly texts = new Map<string, string>();
  readonly #messages = new Map<string, Uint8Array<ArrayBuffer>>();

  save({ data }: Envelope): Promise<Stored & { size: number }> {
    const id = crypto.randomUUID().replaceAll("-", "").slice(-ID_LENGTH);
    this.#messages.set(id, data);
    const size = data.length;
    return Promise.resolve({ id, receivedAt: Date.now(), isRead: false, size });
  }

  read(id: string): Promise<Uint8Array<ArrayBuffer> | undefined> {
    return Promise.resolve(this.#messages.get(id));
  }

  /** The summary's own mark is the only one. */
  mark(): Promise<void> {
    return Promise.resolve();
  }

  remove(id: string): Promise<void> {
    this.#messages.delete(id);
    return Promise.resolve();
  }
}
