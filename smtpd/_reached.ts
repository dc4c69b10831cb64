import { nameOf } from "./_header.ts";
import { getBuiltinModule } from "../_internal/base/builtin.ts";
import type { Outgoing } from "./_outgoing.ts";

const MAX_ENTRIES = 10_000;
/** Senders give up after about five days (RFC 5321 §4.5.4.1). */
const MAX_AGE = 5 * 24 * 3600 * 1000;

/** What stays the same when a sender tries again. The message must be gathered. */
export async function digestOf(
  sender: string,
  message: Outgoing,
): Promise<string> {
  const hash = getBuiltinModule("node:crypto").createHash("sha256");
  const fields = message.fields.filter((field) => nameOf(field) !== "received");
  hash.update(JSON.stringify([sender, fields]));
  for await (const piece of message.body()) hash.update(piece);
  return hash.digest("base64");
}

/**
 * The recipients that have a message whose sender was told of a failure. An SMTP
 * client hears one verdict for all recipients, and so sends to all of them again.
 */
export class Reached {
  readonly #entries = new Map<string, { address: string; until: number }>();

  /** Whether a message to one of these could be such a retry. */
  knowsAny(addresses: string[]): boolean {
    return this.#entries.values().some(({ address, until }) =>
      addresses.includes(address) && until > Date.now()
    );
  }

  has(digest: string, address: string): boolean {
    return (this.#entries.get(digest + address)?.until ?? 0) > Date.now();
  }

  add(digest: string, address: string): void {
    const until = Date.now() + MAX_AGE;
    this.#entries.set(digest + address, { address, until });
    if (this.#entries.size <= MAX_ENTRIES) return;
    this.#entries.delete(this.#entries.keys().next().value!);
  }

  delete(digest: string, address: string): void {
    this.#entries.delete(digest + address);
  }
}
