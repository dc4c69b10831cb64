import { Condition, ignore } from "../_internal/base/turn.ts";
import { type Parsed, parseMail } from "../_internal/mail/parse.ts";
import type { Envelope } from "../smtpd/mod.ts";
import { readEnvelope } from "./_maildir_storage.ts";
import type { Criterion } from "./_search.ts";
import type { Storage, Stored } from "./_storage.ts";
import { type KnownEnvelope, summarize, type Summary } from "./_summary.ts";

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

/** The summaries of the messages in a storage, kept in step with it. */
export class MailStore {
  readonly storage: Storage;
  /** Resolves once what the storage held at the start has been read. */
  readonly loaded: Promise<void>;
  readonly totals = {
    bytes: 0,
    accepted: 0,
    acceptedBytes: 0,
    refused: 0,
    deleted: 0,
  };
  readonly startedAt: number = Date.now();
  isLoaded = false;
  /** Changes whenever the list does. */
  version: string = crypto.randomUUID();

  readonly #options: StoreOptions;
  /** In the order that their search texts were stored. */
  readonly #summaries = new Map<string, Summary>();
  readonly #changes = new Condition();
  #sorted: Summary[] | undefined;
  #lastTask: Promise<unknown> = Promise.resolve();
  #pollTimer: ReturnType<typeof setTimeout> | undefined;
  #hasStopped = false;

  constructor(storage: Storage, options: StoreOptions) {
    this.storage = storage;
    this.#options = options;
    this.loaded = this.#poll().then(() => void (this.isLoaded = true));
  }

  /** Every message, the newest first. */
  get all(): readonly Summary[] {
    return this.#sorted ??= [...this.#summaries.values()]
      .sort((a, b) => a.receivedAt - b.receivedAt).reverse();
  }

  get(id: string): Summary | undefined {
    return this.#summaries.get(id);
  }

  /** The messages that meet every criterion, the newest first. */
  search(criteria: Criterion[]): readonly Summary[] {
    if (criteria.length === 0) return this.all;
    const found = new Set<Summary>();
    for (const summary of this.#summaries.values()) {
      let text: string | undefined;
      const readText = () => text ??= this.storage.texts.get(summary.id) ?? "";
      if (criteria.every((isMet) => isMet(summary, readText))) {
        found.add(summary);
      }
    }
    return this.all.filter((summary) => found.has(summary));
  }

  /** A message's bytes, unless it has gone. */
  read(id: string): Promise<Uint8Array<ArrayBuffer> | undefined> {
    return this.#inTurn(() => this.storage.read(id));
  }

  /** Stores a message, and drops the oldest ones that are over the limits. */
  add(envelope: Envelope): Promise<Summary> {
    return this.#inTurn(async () => {
      const parsed = await parseMail(envelope.data, envelope.rcptTos);
      const stored = await this.storage.save(envelope);
      const summary = await this.#index(parsed, stored, envelope)
        .catch(async (error) => {
          // The sender is told to try again, which must not make a second copy.
          await this.storage.remove(stored.id);
          throw error;
        });
      this.totals.accepted++;
      this.totals.acceptedBytes += stored.size;
      await this.#prune().catch(this.#options.onError);
      return summary;
    });
  }

  mark(messages: readonly Summary[], isRead: boolean): Promise<void> {
    return this.#inTurn(async () => {
      for (const summary of messages) {
        if (summary.isRead === isRead) continue;
        await this.storage.mark(summary.id, isRead);
        summary.isRead = isRead;
        this.#announce();
      }
    });
  }

  remove(messages: readonly Summary[]): Promise<void> {
    return this.#inTurn(async () => {
      for (const summary of messages) await this.#remove(summary);
    });
  }

  /** Waits for a change, but no longer than `ms`. */
  async changedWithin(ms: number): Promise<void> {
    if (!this.#hasStopped) await this.#changes.changedWithin(ms);
  }

  /** Stops watching the storage, and ends the waits for a change. */
  stop(): void {
    this.#hasStopped = true;
    clearTimeout(this.#pollTimer);
    this.#changes.notify();
  }

  /** Closes the storage, after `stop`, once the running tasks are through. */
  async close(): Promise<void> {
    await this.#lastTask;
    this.storage.close?.();
  }

  /** Runs tasks one at a time, so that none sees another's half-done work. */
  #inTurn<T>(task: () => Promise<T>): Promise<T> {
    const result = this.#lastTask.then(task);
    this.#lastTask = result.then(ignore, ignore);
    return result;
  }

  #announce(): void {
    this.version = crypto.randomUUID();
    this.#changes.notify();
  }

  async #index(
    parsed: Parsed,
    stored: Stored & { size: number },
    envelope: KnownEnvelope,
  ): Promise<Summary> {
    const { summary, searchText } = await summarize(parsed, stored, envelope);
    this.storage.texts.set(summary.id, searchText);
    this.#summaries.set(summary.id, summary);
    this.totals.bytes += summary.size;
    this.#sorted = undefined;
    this.#announce();
    return summary;
  }

  #forget({ id, size }: Summary): void {
    if (!this.#summaries.delete(id)) return;
    this.storage.texts.delete(id);
    this.totals.bytes -= size;
    this.totals.deleted++;
    this.#sorted = undefined;
    this.#options.onRemove(id);
    this.#announce();
  }

  async #remove(summary: Summary): Promise<void> {
    await this.storage.remove(summary.id);
    this.#forget(summary);
  }

  /** The newest message stays, even if it is over the byte limit by itself. */
  async #prune(): Promise<void> {
    const { maxMessages, maxBytes } = this.#options;
    const isOver = () =>
      this.#summaries.size > maxMessages || this.totals.bytes > maxBytes;
    if (!isOver()) return;
    for (const summary of this.all.slice(1).reverse()) {
      await this.#remove(summary);
      if (!isOver()) return;
    }
  }

  async #poll(): Promise<void> {
    if (!this.storage.listIfChanged) return;
    await this.#inTurn(() => this.#catchUp()).catch(this.#options.onError);
    if (this.#hasStopped) return;
    this.#pollTimer = setTimeout(() => this.#poll(), POLL_INTERVAL);
  }

  /** Takes in what other programs have added, marked and removed. */
  async #catchUp(): Promise<void> {
    const listed = await this.storage.listIfChanged?.();
    if (!listed) return;
    const ids = new Set(listed.map(({ id }) => id));
    for (const summary of this.#summaries.values()) {
      if (!ids.has(summary.id)) this.#forget(summary);
    }
    for (const stored of listed) {
      if (this.#hasStopped) return;
      const summary = this.#summaries.get(stored.id);
      if (!summary) await this.#load(stored).catch(this.#options.onError);
      else if (summary.isRead !== stored.isRead) {
        summary.isRead = stored.isRead;
        this.#announce();
      }
    }
    await this.#prune();
  }

  async #load(stored: Stored): Promise<void> {
    const raw = await this.storage.read(stored.id);
    if (!raw) return;
    const envelope = readEnvelope(raw);
    const parsed = await parseMail(raw, envelope.rcptTos);
    await this.#index(parsed, { ...stored, size: raw.length }, envelope);
  }
}
