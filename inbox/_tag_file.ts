// The tags that users have set. They can't be made again from the messages, so
// they have a file of their own: `{ "version": 1, "tags": { ID: [TAG, ...] } }`.

import { toBytes } from "../_internal/base/bytes.ts";
import { explain } from "../_internal/base/errors.ts";
import { decodeTextFile } from "../_internal/base/text_file.ts";
import type { Maildir } from "../_internal/mail/maildir.ts";
import { join } from "node:path";

const NAME = "batteries-tags.json";
const VERSION = 1;

/** The tags of messages, by id. */
export type TagEdits = Map<string, string[]>;

const isTagList = (value: unknown): boolean =>
  Array.isArray(value) && value.every((tag) => typeof tag === "string");

/** Throws for a file that it can't read, so that it is never written over. */
export function readTagFile({ directory }: Maildir): TagEdits {
  const path = join(directory, NAME);
  try {
    const text = decodeTextFile(Deno.readFileSync(path));
    const { version, tags } = JSON.parse(text);
    const edits: TagEdits = new Map(Object.entries(tags ?? {}));
    if (version === VERSION && edits.values().every(isTagList)) return edits;
    throw new Error(`It is not a file of version ${VERSION}`);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return new Map();
    throw explain(error, `Cannot read the tags in ${path}; mend or remove it`);
  }
}

export function writeTagFile(maildir: Maildir, edits: TagEdits): Promise<void> {
  const content = { version: VERSION, tags: Object.fromEntries(edits) };
  return maildir.replaceFile(NAME, toBytes(JSON.stringify(content)));
}
