import type { Announce } from "./request.ts";
import type { AnnounceEvent } from "./store.ts";

const REMEMBERED = 10_000;

/** A client's key as HTTP and UDP both spell it, in a bounded size. */
export function keyOf({ key = "" }: Announce): string {
  return key.slice(0, 32).toLowerCase().replace(/^0+/, "");
}

/**
 * The latest downloads. A client reports one from each of its addresses (BEP 7).
 * Its key tells that from a stranger who has copied its id.
 */
export class Completions {
  /** The address that reported first, by torrent, peer id and key. */
  readonly #reporters = new Map<string, string>();

  /** An announce's event, unless it has come from another address already. */
  eventOf(announce: Announce): AnnounceEvent | undefined {
    const { event, infoHash, peerId, ip } = announce;
    if (event !== "completed") return event;
    const reporters = this.#reporters;
    // `join` copies, where `+` would keep the whole request alive.
    const client = [infoHash, peerId.toHex(), keyOf(announce)].join();
    if ((reporters.get(client) ?? ip) !== ip) return undefined;
    reporters.set(client, ip);
    if (reporters.size > REMEMBERED) {
      reporters.delete(reporters.keys().next().value!);
    }
    return event;
  }
}
