// A message is one file. It is written in `tmp`, and renamed into `new` when it
// is whole. A reader moves it to `cur`, and adds flags to the end of its name.

import { dirname, join, resolve, sep } from "node:path";
import { explain } from "../base/errors.ts";
import { writeAll } from "../base/files.ts";
import { IS_WINDOWS } from "../base/platform.ts";
import { ignore } from "../base/turn.ts";

// Windows can't open a folder, and so can't sync one.
const SYNCS_FOLDERS = !IS_WINDOWS;
// Windows allows no colon in a name. Mail programs there write `!` or `;`.
const FLAGS_PREFIX = IS_WINDOWS ? "!2," : ":2,";
const FLAGS = /[:!;]2,([A-Za-z]*)$/;

const HOUR = 3_600_000;
/** By the Maildir convention, a draft this old has no writer any more. */
const MAX_DRAFT_AGE = 36 * HOUR;

/** What mail programs keep beside the messages. */
const MAILDIR_NAME =
  /^(cur|new|tmp|\.[^.].*|(batteries-|dovecot|courier|maildir|subscriptions).*)$/;

/** A message's file. */
export interface MaildirEntry {
  /** The part of the name that stays when the flags change. */
  key: string;
  /** One letter per flag, such as `S` for seen. */
  flags: string;
  /** The absolute path. */
  path: string;
}

/** A name that no other delivery has, and that sorts by `time`, in microseconds. */
function uniqueName(time: number, hostname: string): string {
  const microseconds = String(time % 1e6).padStart(6, "0");
  const random = crypto.randomUUID().replaceAll("-", "");
  // Windows drops a dot at the end of a name.
  const host = hostname.slice(0, 64).replace(/[^\w.-]|\.$/g, "_");
  const seconds = Math.floor(time / 1e6);
  return `${seconds}.M${microseconds}P${Deno.pid}R${random}.${host}`;
}

/** When a message came, in milliseconds, if its name has the usual form. */
export function timeInName(key: string): number | undefined {
  const match = /^(\d{9,10})\.(?:[^.]*?M(\d{1,6})(?!\d))?/.exec(key);
  return match ? +match[1] * 1000 + +(match[2] ?? 0) / 1000 : undefined;
}

/** A Maildir, which other programs may use at the same time. */
export class Maildir {
  /** The absolute path. */
  readonly directory: string;

  readonly #hostname: string;
  #sweptAt = 0;
  #lastNameTime = 0;

  /** Makes the folders if need be. `hostname` ends each file's name. */
  constructor(directory: string, hostname = "localhost") {
    this.directory = resolve(directory);
    this.#hostname = hostname || "localhost";
    this.#makeFolders();
    this.#sweepDrafts();
  }

  /**
   * Stores a message in `new`, and resolves once it would survive a power cut.
   * If the stream or the disk fails, it rejects and leaves no file behind.
   */
  async deliver(
    message: Uint8Array | AsyncIterable<Uint8Array>,
  ): Promise<MaildirEntry> {
    if (Date.now() - this.#sweptAt > HOUR) this.#sweepDrafts();
    // Two messages of one millisecond still sort in the order that they came.
    this.#lastNameTime = Math.max(Date.now() * 1000, this.#lastNameTime + 1);
    const key = uniqueName(this.#lastNameTime, this.#hostname);
    const path = join(this.directory, "new", key);
    try {
      await this.#store(path, key, message);
    } catch (error) {
      await Deno.remove(path).catch(ignore);
      throw error;
    }
    return { key, flags: "", path };
  }

  /** Puts a file beside the three folders, whole and as safely as a message. */
  async replaceFile(name: string, content: Uint8Array): Promise<void> {
    const draftName = uniqueName(Date.now() * 1000, this.#hostname);
    await this.#store(join(this.directory, name), draftName, content);
  }

  /** The messages in `new` and `cur`, in no order. */
  async list(): Promise<MaildirEntry[]> {
    const entries = new Map<string, MaildirEntry>();
    // In this order, a message that is moved meanwhile is still seen.
    for (const name of ["new", "cur"]) {
      const folder = join(this.directory, name);
      // Reading a large folder takes an eighth of the time this way.
      const files = await this.#withFolders(
        () => [...Deno.readDirSync(folder)],
      );
      for (const { name, isFile, isSymlink } of files) {
        if (!(isFile || isSymlink) || name.startsWith(".")) continue;
        const key = name.replace(FLAGS, "");
        const flags = FLAGS.exec(name)?.[1] ?? "";
        entries.set(key, { key, flags, path: folder + sep + name });
      }
    }
    return [...entries.values()];
  }

  /** Moves a message to `cur`, with these flags in place of its own. */
  async setFlags(entry: MaildirEntry, letters: string): Promise<MaildirEntry> {
    const { key } = entry;
    const flags = [...new Set(letters)].sort().join("");
    const path = join(this.directory, "cur", key + FLAGS_PREFIX + flags);
    await this.#withFolders(() => Deno.rename(entry.path, path));
    return { key, flags, path };
  }

  async #store(
    path: string,
    draftName: string,
    content: Uint8Array | AsyncIterable<Uint8Array>,
  ): Promise<void> {
    const draft = join(this.directory, "tmp", draftName);
    const options = { write: true, createNew: true, mode: 0o600 };
    const pieces = content instanceof Uint8Array ? [content] : content;
    try {
      {
        using file = await this.#withFolders(() => Deno.open(draft, options));
        for await (const bytes of pieces) await writeAll(file, bytes);
        await file.sync();
      }
      await this.#withFolders(() => Deno.rename(draft, path));
    } catch (error) {
      await Deno.remove(draft).catch(ignore);
      throw error;
    }
    if (!SYNCS_FOLDERS) return;
    using folder = await Deno.open(dirname(path));
    await folder.sync();
  }

  /** People clear a Maildir by removing it: make it again, and try once more. */
  async #withFolders<T>(action: () => T | Promise<T>): Promise<T> {
    try {
      return await action();
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
      this.#makeFolders();
      return await action();
    }
  }

  #makeFolders(): void {
    const { directory } = this;
    try {
      for (const name of ["tmp", "new", "cur"]) {
        Deno.mkdirSync(join(directory, name), { recursive: true, mode: 0o700 });
      }
      // A delivery needs permission to read. Without it, fail now.
      Deno.statSync(directory);
      for (const path of SYNCS_FOLDERS ? [directory, dirname(directory)] : []) {
        const { state } = Deno.permissions.querySync({ name: "read", path });
        if (path !== directory && state !== "granted") continue;
        using folder = Deno.openSync(path);
        folder.syncSync();
      }
    } catch (error) {
      throw explain(error, `Cannot use ${directory} as a Maildir`);
    }
  }

  /** Removes what killed writers left in `tmp`. A failure only delays that. */
  #sweepDrafts(): void {
    const now = this.#sweptAt = Date.now();
    const folder = join(this.directory, "tmp");
    try {
      // Given a project's folder by mistake, its own `tmp` must lose nothing.
      const isOnlyMail = [...Deno.readDirSync(this.directory)]
        .every(({ name }) => MAILDIR_NAME.test(name));
      for (const { name, isFile } of Deno.readDirSync(folder)) {
        if (!isOnlyMail && !/^\d+\.M\d+P\d+/.test(name)) continue;
        const path = join(folder, name);
        const changedAt = Deno.lstatSync(path).mtime?.getTime() ?? now;
        if (isFile && now - changedAt > MAX_DRAFT_AGE) Deno.removeSync(path);
      }
    } catch {
      // The next sweep tries again.
    }
  }
}
