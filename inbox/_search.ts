// Mailpit's search language. No I/O.

import { excerpt } from "../_internal/base/escape.ts";
import { parseDate } from "./_dates.ts";
import { refuse } from "./_refuse.ts";
import {
  everyoneIn,
  fold,
  foldPhrase,
  formatMailboxes,
  type Summary,
  tagsOf,
  toByteString,
} from "./_summary.ts";
import { isSameTag } from "./_tags.ts";

/** `text` reads the message's search text, which costs more than the summary. */
export type Criterion = (summary: Summary, text: () => string) => boolean;

const FIELDS = new Map<string, (summary: Summary) => string>([
  ["from", ({ from }) => formatMailboxes([from])],
  ["to", ({ to }) => formatMailboxes(to)],
  ["cc", ({ cc }) => formatMailboxes(cc)],
  ["bcc", ({ bcc }) => formatMailboxes(bcc)],
  ["reply-to", ({ replyTo }) => formatMailboxes(replyTo)],
  ["addressed", (summary) => formatMailboxes(everyoneIn(summary))],
  ["message-id", ({ messageId }) => messageId],
]);

const STATES: [RegExp, Criterion][] = [
  [/^is:read$/i, ({ isRead }) => isRead],
  [/^is:unread$/i, ({ isRead }) => !isRead],
  [/^is:tagged$/i, (summary) => tagsOf(summary).length > 0],
  [/^has:attachments?$/i, ({ attachmentCount }) => attachmentCount > 0],
  [/^has:inlines?$/i, ({ inlineCount }) => inlineCount > 0],
];

function parseSize(text: string): number {
  const [, count, unit] = /^(\d+(?:\.\d+)?) ?([km]?)b?$/i.exec(text) ?? [];
  if (count) return +count * 1024 ** ["", "k", "m"].indexOf(unit.toLowerCase());
  refuse(`Invalid size ${excerpt(text)}: expected one like 2M`);
}

/** Gives nothing for a term that asks for nothing, such as `to:` alone. */
function parseTerm(term: string, timeZone?: string): Criterion | undefined {
  const state = STATES.find(([pattern]) => pattern.test(term));
  if (state) return state[1];
  const colon = term.indexOf(":");
  const name = term.slice(0, Math.max(colon, 0)).toLowerCase();
  const value = term.slice(colon + 1).trim();
  if (name === "before" || name === "after") {
    const time = parseDate(value, timeZone);
    return ({ receivedAt }) => receivedAt < time === (name === "before");
  }
  if (name === "larger" || name === "smaller") {
    const limit = parseSize(value);
    return ({ size }) => name === "larger" ? size > limit : size < limit;
  }
  if (name === "tag" || name === "subject") {
    if (!value) return undefined;
    const wanted = fold(value);
    return name === "tag"
      ? (summary) => tagsOf(summary).some((tag) => isSameTag(tag, value))
      : ({ subject }) => fold(subject).includes(wanted);
  }
  const field = FIELDS.get(name);
  const wanted = foldPhrase(field ? value : term);
  if (!wanted) return undefined;
  if (field) return (summary) => foldPhrase(field(summary)).includes(wanted);
  const bytes = toByteString(wanted);
  return (_summary, text) => text().includes(bytes);
}

/** The criteria that a message must all meet. `timeZone` is for dates. */
export function parseSearch(query: string, timeZone?: string): Criterion[] {
  // A phone's keyboard types curly quotes.
  const words = query.replace(/[“”„]/g, '"').match(/(?:"[^"]*"?|[^\s"])+/g);
  return (words ?? []).flatMap((word): Criterion | [] => {
    const term = word.replaceAll('"', "");
    const isNegated = /^[-!]./.test(term);
    const criterion = parseTerm(isNegated ? term.slice(1) : term, timeZone);
    if (!criterion) return [];
    return (summary, text) => criterion(summary, text) !== isNegated;
  });
}
