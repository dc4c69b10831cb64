// Tags, by Mailpit's rules. Letter case does not tell two apart. No I/O.

import type { Parsed } from "../_internal/mail/parse.ts";

const MAX_TAG_LENGTH = 100;

/** Turns what a tag can't hold into spaces. Mailpit keeps only ASCII letters. */
export function cleanTag(name: string): string {
  return name.replace(/[^\p{L}\p{M}\p{N}_.@-]+/gu, " ").trim()
    .slice(0, MAX_TAG_LENGTH).replace(/[ \p{Surrogate}]$/u, "");
}

export function isSameTag(a: string, b: string): boolean {
  return a.toLowerCase() === b.toLowerCase();
}

/** Each tag once, cleaned, and in order. */
export function tagList(names: string[]): string[] {
  const groups = Map.groupBy(names.map(cleanTag), (it) => it.toLowerCase());
  return [...groups.keys()].filter(Boolean).sort()
    .map((key) => groups.get(key)![0]);
}

/** The tags that a message brings, in X-Tags and in addresses like `a+tag@b`. */
export function tagsIn({ mail }: Parsed): string[] {
  const fields = mail.allHeaders["x-tags"] ?? [];
  const addresses = [...mail.to, ...mail.cc, ...mail.bcc, mail.from];
  return tagList([
    ...fields.flatMap((field) => field.split(",")),
    ...addresses.flatMap((it) => it.split("@")[0].split("+").slice(1)),
  ]);
}
