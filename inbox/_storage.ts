// Where the messages' bytes are kept.

import type { Envelope } from "../smtpd/mod.ts";
import type { Stored } from "./_summary.ts";
import type { SearchTexts } from "./_text_file.ts";

/** An id is this many hexadecimal digits, as long as one of Mailpit's. */
export const ID_LENGTH = 22;

/** Its user calls one asynchronous method at a time. */
export interface Storage {
  /** A folder's path, or `:memory:`. */
  readonly location: string;
  readonly texts: SearchTexts;
  /** Keeps a message. Its `size` counts the bytes that `read` will give. */
  save(envelope: Envelope): Promise<Stored>;
  read(id: string): Promise<Uint8Array<ArrayBuffer> | undefined>;
  remove(id: string): Promise<void>;
}

export class MemoryStorage implements Storage {
  readonly location = ":memory:";
  readonly texts = new Map<string, string>();
  readonly #messages = new Map<string, Uint8Array<ArrayBuffer>>();

  save({ data }: Envelope): Promise<Stored> {
    const id = crypto.randomUUID().replaceAll("-", "").slice(-ID_LENGTH);
    this.#messages.set(id, data);
    const times = { receivedAt: Date.now(), modifiedAt: 0 };
    return Promise.resolve({ id, ...times, size: data.length, isRead: false });
  }

  read(id: string): Promise<Uint8Array<ArrayBuffer> | undefined> {
    return Promise.resolve(this.#messages.get(id));
  }

  remove(id: string): Promise<void> {
    this.#messages.delete(id);
    return Promise.resolve();
  }
}
