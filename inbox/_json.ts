// Reads a request's JSON as Mailpit does.

import { concat, utf8 } from "../_internal/base/bytes.ts";
import { refuse } from "./_refuse.ts";

/** Bytes in a request's body: room for the ids of 150,000 messages. */
const MAX_BODY_SIZE = 4 * 1024 * 1024;

function kindOf(value: unknown): string {
  if (Array.isArray(value)) return "a list";
  return typeof value === "object" ? "an object" : `a ${typeof value}`;
}

function conform(value: unknown, model: unknown, name: string): unknown {
  if (kindOf(value ?? model) !== kindOf(model)) {
    const kinds = `${kindOf(model)}, not ${kindOf(value)}`;
    refuse(`${name} must be ${kinds}`);
  }
  if (typeof model !== "object") return value ?? model;
  const given = Object.entries(value ?? {});
  if (Array.isArray(model)) {
    return given.map(([, it]) => conform(it, model[0], `Each of ${name}`));
  }
  if (model instanceof Map) {
    return new Map(given.map(([key, it]) => [key, conform(it, "", key)]));
  }
  const byName = new Map(given.map(([key, it]) => [key.toLowerCase(), it]));
  return Object.fromEntries(
    Object.entries(model!).map(([key, it]) => [
      key,
      conform(byName.get(key.toLowerCase()), it, key),
    ]),
  );
}

/**
 * Reads a body that has the shape of `model`, with names in any letter case. What
 * is missing or null takes the model's value. A list in the model holds the model
 * of its items and is empty by default, and a `Map` stands for any named strings.
 */
export async function readJson<Model>(
  request: Request,
  model: Model,
  maxSize = MAX_BODY_SIZE,
): Promise<Model> {
  const chunks = [];
  let size = 0;
  for await (const chunk of request.body ?? []) {
    if ((size += chunk.length) > maxSize) {
      refuse(`The body is over ${maxSize} bytes`, 413);
    }
    chunks.push(chunk);
  }
  let body;
  try {
    body = JSON.parse(utf8(concat(chunks)).trim() || "{}");
  } catch {
    refuse("The body is not JSON");
  }
  return conform(body, model, "The body") as Model;
}
