import { DONE, ignore } from "../_internal/base/turn.ts";
import { HttpError } from "../_internal/http/head.ts";
import { parseMail } from "../_internal/mail/parse.ts";
import type { Envelope } from "../smtpd/mod.ts";
import { Catalog } from "./_catalog.ts";
import { MaildirStorage } from "./_maildir_storage.ts";
import { messageIn, readEnvelope } from "./_message_file.ts";
import { refuse } from "./_refuse.ts";
import type { Criterion } from "./_search.ts";
import type { Storage } from "./_storage.ts";
import {
  type Digest,
  type Stored,
  summarize,
  type Summary,
  tagsOf,
} from "./_summary.ts";

/** Milliseconds between looks for what other programs did to the storage. */
const POLL_INTERVAL = 1000;

export interface StoreOptions {
  maxMessages: number;
  maxBytes: number;
  /** Hears of each message that goes, whoever removed it. */
  onRemove(id: string): void;
  /** Hears of failures that no caller waits for. */
  onError(error: unknown): void;
}

/** Changes a storage and its catalog together, and keeps the two in step. */
export class MailStore {
  readonly storage: Storage;
  readonly catalog: Catalog;
  /** Resolves once the storage has been listed, and its index read. */
  readonly opened: Promise<void>;
  readonly totals = { accepted: 0, acceptedBytes: 0, refused: 0, deleted: 0 };
  readonly startedAt: number = Date.now();

  readonly #options: StoreOptions;
  /** The storage, if it outlasts the process and other programs write to it. */
  readonly #maildir: MaildirStorage | undefined;
  #lastTask: Promise<unknown> = DONE;
  #pollTimer: ReturnType<typeof setTimeout> | undefined;
  #hasStopped = false;

  constructor(storage: Storage, options: StoreOptions) {
    this.storage = storage;
    this.catalog = new Catalog(storage.texts);
    this.#options = options;
    if (storage instanceof MaildirStorage) this.#maildir = storage;
    this.opened = this.#maildir ? this.#open() : DONE;
  }

  /** The summaries of those of the messages that are still there. */
  async summariesOf(messages: readonly Stored[]): Promise<Summary[]> {
    for (const stored of messages) {
      if (this.catalog.summaryOf(stored)) continue;
      if (this.#hasStopped) refuse("The inbox is stopping", 503);
      await this.#inTurn(() => this.#load(stored));
    }
    return messages.flatMap((stored) => this.catalog.summaryOf(stored) ?? []);
  }

  /** Resolves once every message has its summary. */
  async complete(): Promise<void> {
    while (!this.catalog.isComplete) await this.summariesOf(this.catalog.all);
  }

  /** The messages that meet every criterion, the newest first. */
  async search(criteria: Criterion[]): Promise<readonly Stored[]> {
    if (criteria.length === 0) return this.catalog.all;
    await this.complete();
    return this.catalog.search(criteria);
  }

  /** A message's bytes, unless it has gone. */
  read(id: string): Promise<Uint8Array<ArrayBuffer> | undefined> {
    return this.#inTurn(() => this.storage.read(id));
  }

  /** The message that stored bytes hold. Only a file can be in another form. */
  decode(raw: Uint8Array): Uint8Array {
    return this.#maildir ? messageIn(raw) : raw;
  }

  /** Stores a message, and drops the oldest ones that are over the limits. */
  add(envelope: Envelope): Promise<Summary> {
    return this.#inTurn(async () => {
      const parsed = await parseMail(envelope.data, envelope.rcptTos);
      const stored = await this.storage.save(envelope);
      let message;
      try {
        message = this.#fill(stored, summarize(parsed, envelope));
      } catch (error) {
        // The sender is told to try again, which must not make a second copy.
        await this.storage.remove(stored.id);
        throw error;
      }
      this.catalog.list(message);
      this.totals.accepted++;
      this.totals.acceptedBytes += message.size;
      this.catalog.announce({ type: "new", message });
      await this.#prune().catch(this.#options.onError);
      return message;
    });
  }

  mark(messages: readonly Stored[], isRead: boolean): Promise<void> {
    return this.#inTurn(async () => {
      for (const message of messages) {
        if (message.isRead === isRead) continue;
        await this.#maildir?.mark(message.id, isRead);
        this.catalog.mark(message, isRead);
      }
    });
  }

  /** Gives each message the tags that `change` makes of its own. */
  retag(
    messages: readonly Stored[],
    change: (tags: string[]) => string[],
  ): Promise<void> {
    return this.#inTurn(async () => {
      const edits = new Map(messages.map((it) => [it.id, change(tagsOf(it))]));
      await this.#maildir?.saveTags(edits);
      for (const message of messages) {
        message.editedTags = edits.get(message.id);
        this.catalog.announce({ type: "tags", message });
      }
    });
  }

  /** Removes these messages, or else all. */
  remove(messages?: readonly Stored[]): Promise<void> {
    return this.#inTurn(async () => {
      for (const message of messages ?? this.catalog.all) {
        await this.storage.remove(message.id);
        this.#forget(message, { isOneOfAll: !messages });
      }
      if (!messages) this.catalog.announce({ type: "truncate" });
    });
  }

  /** Waits for a change, but no longer than `ms`. */
  async changedWithin(ms: number): Promise<void> {
    if (!this.#hasStopped) await this.catalog.changes.changedWithin(ms);
  }

  /** Stops watching and reading the storage, and ends the waits for a change. */
  stop(): void {
    this.#hasStopped = true;
    clearTimeout(this.#pollTimer);
    this.catalog.announce({ type: "stop" });
  }

  /** Closes the storage, after `stop`, once the running tasks are through. */
  async close(): Promise<void> {
    await this.opened;
    await this.#lastTask;
    this.#tidyIndex(1);
    this.#maildir?.texts.close();
  }

  /** Runs tasks one at a time, so that none sees another's half-done work. */
  #inTurn<T>(task: () => Promise<T>): Promise<T> {
    const result = this.#lastTask.then(task);
    this.#lastTask = result.then(ignore, ignore);
    return result;
  }

  #fill(stored: Stored, [details, searchText]: Digest): Summary {
    this.storage.texts.set(stored.id, searchText);
    const summary = this.catalog.fill(stored, details);
    this.#maildir?.index.append([[summary, searchText]]);
    return summary;
  }

  #forget(message: Stored, { isOneOfAll = false } = {}): void {
    if (!this.catalog.forget(message)) return;
    this.totals.deleted++;
    this.#options.onRemove(message.id);
    if (!isOneOfAll) this.catalog.announce({ type: "delete", message });
  }

  /** The newest message stays, even if it is over the byte limit by itself. */
  async #prune(): Promise<void> {
    const { maxMessages, maxBytes } = this.#options;
    const { catalog } = this;
    const isOver = () => catalog.size > maxMessages || catalog.bytes > maxBytes;
    if (!isOver()) return;
    for (const message of catalog.all.slice(1).reverse()) {
      await this.storage.remove(message.id);
      this.#forget(message);
      if (!isOver()) return;
    }
  }

  async #open(): Promise<void> {
    await this.#inTurn(async () => {
      await this.#catchUp().catch(this.#options.onError);
      this.#restore();
    }).catch(this.#options.onError);
    // This fails only at a stop, which leaves the rest for the next start.
    this.summariesOf(this.catalog.all).catch(ignore);
    this.#pollLater();
  }

  #restore(): void {
    const { catalog } = this;
    this.#maildir?.index.read(({ id, size, modifiedAt }, details) => {
      const stored = catalog.get(id);
      return stored?.size === size && stored.modifiedAt === modifiedAt &&
        !catalog.summaryOf(stored) && !!catalog.fill(stored, details);
    });
  }

  /** Rewrites the index if it has over `ratio` records for each message. */
  #tidyIndex(ratio: number): void {
    const index = this.#maildir?.index;
    if (index && index.count > this.catalog.size * ratio) {
      index.replace(this.catalog.digests());
    }
  }

  #pollLater(): void {
    if (this.#hasStopped) return;
    this.#pollTimer = setTimeout(async () => {
      try {
        this.#tidyIndex(2);
        const added = await this.#inTurn(() => this.#catchUp());
        for (const message of await this.summariesOf(added)) {
          this.catalog.announce({ type: "new", message });
        }
      } catch (error) {
        if (!(error instanceof HttpError)) this.#options.onError(error);
      }
      this.#pollLater();
    }, POLL_INTERVAL);
  }

  /** Takes in what other programs have done, and gives the messages they added. */
  async #catchUp(): Promise<Stored[]> {
    const marks = await this.#maildir?.listIfChanged();
    if (!marks) return [];
    for (const message of this.catalog.all) {
      const isRead = marks.get(message.id);
      if (isRead === undefined) this.#forget(message);
      else this.catalog.mark(message, isRead);
    }
    const added = [];
    for (const id of marks.keys().filter((id) => !this.catalog.get(id))) {
      try {
        added.push(this.#maildir!.describe(id));
      } catch (error) {
        this.#options.onError(error);
      }
    }
    for (const stored of added) this.catalog.list(stored);
    await this.#prune();
    return added;
  }

  /** A message that can't be read leaves the list, until the storage changes. */
  async #load(stored: Stored): Promise<void> {
    if (this.catalog.summaryOf(stored)) return;
    if (this.catalog.get(stored.id) !== stored) return;
    try {
      const raw = await this.storage.read(stored.id);
      if (!raw) return this.#forget(stored);
      const message = this.decode(raw);
      const envelope = readEnvelope(message);
      const parsed = await parseMail(message, envelope.rcptTos);
      this.#fill(stored, summarize(parsed, envelope));
    } catch (error) {
      this.#forget(stored);
      this.#options.onError(error);
    }
  }
}
