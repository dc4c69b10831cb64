// What memory knows of the messages, and who hears when that changes.

import { Condition } from "../_internal/base/turn.ts";
import type { Criterion } from "./_search.ts";
import { type Details, type Stored, type Summary, tagsOf } from "./_summary.ts";
import type { SearchTexts } from "./_text_file.ts";

/** What has happened, to one message or to many. */
export type Change =
  | { type: "new"; message: Summary }
  | { type: "read" | "tags" | "delete"; message: Stored }
  | { type: "prune" | "truncate" | "stop" };

/** A message is listed first. Its summary, which costs a parse, may come later. */
export class Catalog {
  readonly listeners = new Set<(change: Change) => void>();
  readonly changes = new Condition();
  /** Differs after each change. */
  version: string = crypto.randomUUID();
  bytes = 0;

  readonly #texts: SearchTexts;
  readonly #listed = new Map<string, Stored>();
  /** The same objects, filled in, in the order that their texts were stored. */
  readonly #summaries = new Map<string, Summary>();
  #sorted: Stored[] | undefined;
  #tagUses: Map<string, string[]> | undefined;

  constructor(texts: SearchTexts) {
    this.#texts = texts;
  }

  get size(): number {
    return this.#listed.size;
  }

  get isComplete(): boolean {
    return this.#summaries.size === this.#listed.size;
  }

  /** Every message, the newest first. */
  get all(): readonly Stored[] {
    return this.#sorted ??= [...this.#listed.values()]
      .sort((a, b) => a.receivedAt - b.receivedAt).reverse();
  }

  /** Each use of each tag, the oldest first, by the tag in lower case. */
  get tagUses(): Map<string, string[]> {
    return this.#tagUses ??= Map.groupBy(
      this.all.flatMap(tagsOf).reverse(),
      (tag) => tag.toLowerCase(),
    );
  }

  /** Spells each tag as the oldest message that has it does. */
  spell(tags: string[]): string[] {
    return tags.map((tag) => this.tagUses.get(tag.toLowerCase())?.[0] ?? tag);
  }

  get(id: string): Stored | undefined {
    return this.#listed.get(id);
  }

  summaryOf({ id }: Stored): Summary | undefined {
    return this.#summaries.get(id);
  }

  *digests(): Generator<[Summary, string]> {
    for (const [id, it] of this.#summaries) yield [it, this.#texts.get(id)!];
  }

  /** The summarized messages that meet every criterion, the newest first. */
  search(criteria: Criterion[]): Stored[] {
    const found = new Set<Stored>();
    for (const summary of this.#summaries.values()) {
      let text: string | undefined;
      const readText = () => text ??= this.#texts.get(summary.id) ?? "";
      if (criteria.every((isMet) => isMet(summary, readText))) {
        found.add(summary);
      }
    }
    return this.all.filter((stored) => found.has(stored));
  }

  list(stored: Stored): void {
    this.#listed.set(stored.id, stored);
    this.bytes += stored.size;
    this.#sorted = this.#tagUses = undefined;
  }

  fill(stored: Stored, details: Details): Summary {
    const summary = Object.assign(stored, details);
    this.#summaries.set(stored.id, summary);
    if (summary.tags.length > 0) this.announce();
    return summary;
  }

  mark(message: Stored, isRead: boolean): void {
    if (message.isRead === isRead) return;
    message.isRead = isRead;
    this.announce({ type: "read", message });
  }

  /** Says whether the message was still there. */
  forget({ id, size }: Stored): boolean {
    if (!this.#listed.delete(id)) return false;
    this.#summaries.delete(id);
    this.#texts.delete(id);
    this.bytes -= size;
    this.#sorted = undefined;
    this.announce();
    return true;
  }

  announce(change?: Change): void {
    if (change?.type !== "stop") this.version = crypto.randomUUID();
    this.#tagUses = undefined;
    this.changes.notify();
    if (change) this.listeners.forEach((listener) => listener(change));
  }
}
