// The waiting behind `next()`, for the catcher and the inbox.

import { excerpt } from "../base/escape.ts";
import { callback, duration, OptionTable, text } from "../base/options.ts";
import { Condition } from "../base/turn.ts";

/** What an error says of a message that was not the one wanted. */
export interface Unmatched {
  subject: string;
  envelope: { rcptTos: string[] };
}

export const NEXT_OPTIONS = new OptionTable("the options of next()", {
  to: text(),
  filter: callback(),
  timeout: duration(5000),
});

/** How many messages, and recipients of each, an error names. */
const MAX_NAMED = 10;

/** Whether `to`, if it is given, is a recipient, in any letter case. */
export function isFor({ envelope }: Unmatched, to?: string): boolean {
  const wanted = to?.toLowerCase();
  return !wanted || envelope.rcptTos.some((it) => it.toLowerCase() === wanted);
}

function describe(others: Unmatched[]): string {
  const named = others.slice(-MAX_NAMED).map(({ subject, envelope }) => {
    const recipients = envelope.rcptTos.slice(0, MAX_NAMED).join(", ");
    return `${excerpt(subject, 120)} to ${recipients}`;
  });
  if (others.length > MAX_NAMED) named.unshift("...");
  const list = named.length > 0 ? `: ${named.join("; ")}` : "";
  return `(${others.length} did not match${list})`;
}

/** Lets tests wait for mail. */
export class Arrivals {
  readonly #changes = new Condition();
  readonly #untaken: () => Unmatched[];
  #count = 0;
  #hasStopped = false;

  /** `untaken` gives the messages to name when a wait fails, oldest first. */
  constructor(untaken: () => Unmatched[]) {
    this.#untaken = untaken;
  }

  /** Says that a message has come. */
  notify(): void {
    this.#count++;
    this.#changes.notify();
  }

  /** Says that no more will. */
  stop(): void {
    this.#hasStopped = true;
    this.#changes.notify();
  }

  /** Calls `take` now and after each arrival, until it gives a message. */
  async wait<Mail>(
    take: () => Mail | undefined | Promise<Mail | undefined>,
    timeout: number,
  ): Promise<Mail> {
    const due = performance.now() + (timeout || Infinity);
    while (true) {
      const count = this.#count;
      const mail = await take();
      if (mail) return mail;
      const left = due - performance.now();
      if (left <= 0) {
        const others = describe(this.#untaken());
        throw new Deno.errors.TimedOut(
          `No mail came in ${timeout} ms ${others}`,
        );
      }
      if (count !== this.#count) continue;
      if (this.#hasStopped) {
        const others = describe(this.#untaken());
        throw new Error(`The catcher stopped before the mail came ${others}`);
      }
      await this.#changes.changedWithin(left);
    }
  }
}
