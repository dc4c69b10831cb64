import { createHash } from "node:crypto";
import { join } from "node:path";
import { concat, toBytes } from "../_internal/base/bytes.ts";
import { mayUseTempFolder } from "../_internal/base/files.ts";
import { IS_WINDOWS } from "../_internal/base/platform.ts";
import {
  Maildir,
  type MaildirEntry,
  timeInName,
} from "../_internal/mail/maildir.ts";
import type { Envelope } from "../smtpd/mod.ts";
import { IndexFile } from "./_index_file.ts";
import { envelopeFields } from "./_message_file.ts";
import { ID_LENGTH, type Storage } from "./_storage.ts";
import type { Stored } from "./_summary.ts";
import { readTagFile, type TagEdits, writeTagFile } from "./_tag_file.ts";
import type { TextFile } from "./_text_file.ts";

/** Milliseconds within which two changes may give a folder the same time. */
const TIME_RESOLUTION = 2000;

/** An id is made from the file's name, so it is the same after a restart. */
function idOf({ key }: MaildirEntry): string {
  return createHash("sha256").update(key).digest("hex").slice(0, ID_LENGTH);
}

/** Nothing, for a folder or a file that has gone. */
function statOf(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.statSync(path);
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  }
}

/**
 * An empty file for the search texts. The Maildir is the one place that we know
 * we may write to, but on Windows an open file can keep it from being removed.
 */
function makeTextPath(maildir: string): string {
  const dir = IS_WINDOWS && mayUseTempFolder()
    ? undefined
    : join(maildir, "tmp");
  return Deno.makeTempFileSync({ dir });
}

export class MaildirStorage implements Storage {
  readonly location: string;
  readonly texts: TextFile;
  readonly index: IndexFile;
  readonly #maildir: Maildir;
  #tags: TagEdits;
  #entries = new Map<string, MaildirEntry>();
  /** The folders' times at a listing that no change can have slipped past. */
  #listedTimes = "";

  constructor(
    directory: string,
    hostname: string | undefined,
    onError: (error: unknown) => void,
  ) {
    this.#maildir = new Maildir(directory, hostname);
    this.#tags = readTagFile(this.#maildir);
    this.location = this.#maildir.directory;
    const indexPath = join(this.location, "batteries-index");
    this.index = new IndexFile(indexPath, makeTextPath(this.location), onError);
    this.texts = this.index.texts;
  }

  async save(envelope: Envelope): Promise<Stored> {
    const raw = concat([toBytes(envelopeFields(envelope)), envelope.data]);
    const entry = await this.#maildir.deliver(raw);
    const id = idOf(entry);
    this.#entries.set(id, entry);
    // A mail reader may have moved the file already.
    return { ...this.describe(id), size: raw.length };
  }

  read(id: string): Promise<Uint8Array<ArrayBuffer> | undefined> {
    return this.#withFile(id, ({ path }) => Deno.readFile(path));
  }

  async mark(id: string, isRead: boolean): Promise<void> {
    await this.#withFile(id, async (entry) => {
      const flags = entry.flags.replaceAll("S", "") + (isRead ? "S" : "");
      this.#entries.set(id, await this.#maildir.setFlags(entry, flags));
    });
  }

  async remove(id: string): Promise<void> {
    await this.#withFile(id, ({ path }) => Deno.remove(path));
    this.#entries.delete(id);
  }

  /** Reads the file first, so that another inbox's edits stay. */
  async saveTags(edits: TagEdits): Promise<void> {
    const all = [...readTagFile(this.#maildir), ...edits];
    const kept = new Map(all.filter(([id]) => this.#entries.has(id)));
    await writeTagFile(this.#maildir, kept);
    this.#tags = kept;
  }

  /** Whether each message is read, by its id; or nothing, if none has changed. */
  async listIfChanged(): Promise<Map<string, boolean> | undefined> {
    const times = ["new", "cur"].map((name) =>
      statOf(join(this.location, name))?.mtime?.getTime() ?? 0
    );
    if (times.join() === this.#listedTimes) return undefined;
    const now = Date.now();
    const isSettled = times.every((time) =>
      Math.abs(now - time) > TIME_RESOLUTION
    );
    await this.#list();
    this.#listedTimes = isSettled ? times.join() : "";
    return new Map(
      this.#entries.entries().map(([id, it]) => [id, it.flags.includes("S")]),
    );
  }

  /** What the file of a listed message tells without being read. */
  describe(id: string): Stored {
    const { key, flags, path } = this.#entries.get(id)!;
    const { size = 0, mtime } = statOf(path) ?? {};
    const modifiedAt = mtime?.getTime() ?? 0;
    return {
      id,
      receivedAt: timeInName(key) ?? modifiedAt,
      modifiedAt,
      size,
      isRead: flags.includes("S"),
      editedTags: this.#tags.get(id),
    };
  }

  async #list(): Promise<void> {
    const ids = new Map(
      this.#entries.entries().map(([id, { key }]) => [key, id]),
    );
    const entries = await this.#maildir.list();
    this.#entries = new Map(
      entries.map((entry) => [ids.get(entry.key) ?? idOf(entry), entry]),
    );
  }

  /** Another program may have renamed the file, or removed it. */
  async #withFile<T>(
    id: string,
    action: (entry: MaildirEntry) => Promise<T>,
  ): Promise<T | undefined> {
    const entry = this.#entries.get(id);
    try {
      return entry && await action(entry);
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
      await this.#list();
      const moved = this.#entries.get(id);
      return moved && await action(moved);
    }
  }
}
