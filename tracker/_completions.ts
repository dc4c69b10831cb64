import type { Announce } from "./request.ts";
import type { AnnounceEvent } from "./store.ts";

const REMEMBERED = 10_000;

/** The latest downloads. A client reports one from each address family (BEP 7). */
export class Completions {
  /** Whether it came over IPv6, by torrent and peer id. */
  readonly #families = new Map<string, boolean>();

  /** An announce's event, unless it has come by the other family already. */
  eventOf(
    { event, infoHash, peerId, ip }: Announce,
  ): AnnounceEvent | undefined {
    if (event !== "completed") return event;
    const families = this.#families;
    const key = infoHash + peerId.toHex();
    if (families.get(key) === !ip.includes(":")) return undefined;
    families.set(key, ip.includes(":"));
    if (families.size > REMEMBERED) {
      families.delete(families.keys().next().value!);
    }
    return event;
  }
}
