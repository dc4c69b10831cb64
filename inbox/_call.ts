// One request to a route, and the messages that it is about.

import { parseMail } from "../_internal/mail/parse.ts";
import { refuse } from "./_refuse.ts";
import { type Criterion, parseSearch } from "./_search.ts";
import type { Opened } from "./_shapes.ts";
import type { MailStore } from "./_store.ts";
import type { Stored, Summary } from "./_summary.ts";

export interface Call {
  store: MailStore;
  request: Request;
  query: URLSearchParams;
  /** The path that the inbox is mounted under, without a slash at its end. */
  prefix: string;
  /** What the route's pattern captured. */
  id: string;
  partId: string;
}

/** Gives a response, a value to send as JSON, or nothing for Mailpit's "ok". */
export type Action = (call: Call) => object | void | Promise<object | void>;

/** The action for each method, by the pattern of the path. */
export type Routes = Record<string, Record<string, Action>>;

export const MESSAGE_PATH = "/api/v1/message/(?<id>[^/]+)";

export function criteriaOf(
  { query }: Call,
  text = query.get("query"),
): Criterion[] {
  return parseSearch(text ?? "", query.get("tz") || undefined);
}

export function pick({ store }: Call, ids: string[]): Stored[] {
  return ids.flatMap((id) => store.catalog.get(id) ?? []);
}

export async function find(call: Call): Promise<Summary> {
  const { store, id } = call;
  const found = id === "latest"
    ? await store.search(criteriaOf(call))
    : pick(call, [id]);
  for (const stored of found) {
    const [summary] = await store.summariesOf([stored]);
    if (summary) return summary;
  }
  refuse("Message not found", 404);
}

export async function read(
  call: Call,
): Promise<{ summary: Summary; raw: Uint8Array<ArrayBuffer> }> {
  const summary = await find(call);
  const raw = await call.store.read(summary.id);
  return raw ? { summary, raw } : refuse("Message not found", 404);
}

export async function open(call: Call): Promise<Opened> {
  const { summary, raw } = await read(call);
  return { summary, ...await parseMail(call.store.decode(raw)) };
}
