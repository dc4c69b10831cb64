// What the system has taken from us is not yet with the peer. Its buffer holds up
// to 4 MiB, and Deno can't ask how full it is. A write that finds no room returns
// only once a third has drained, so a slow reader looks like one that has stopped.
// Linux lists the exact count, but Deno opens that list only under --allow-all.

import { now } from "../base/clock.ts";

export const SYSTEM_BUFFER = 4 * 1024 * 1024;

/** Limits on a peer's reading are set as a time for each this many bytes. */
export const STEP_SIZE = 64 * 1024;

/** Making the list takes the kernel milliseconds, so all who ask share one for this long. */
const LIST_LIFETIME = 100;
let latest: { at: number; text: Promise<string> } | undefined;

function listSockets(): Promise<string> {
  if (latest && now() - latest.at < LIST_LIFETIME) return latest.text;
  const lists = ["/proc/net/tcp", "/proc/net/tcp6"].map((path) =>
    // Without the permission or the file, the caller falls back on an estimate.
    Deno.readTextFile(path).catch(() => "")
  );
  latest = {
    at: now(),
    text: Promise.all(lists).then((texts) => texts.join("")),
  };
  return latest.text;
}

/** How many bytes the peer's system has yet to acknowledge, if that can be known. */
export async function unacknowledged(
  { localAddr, remoteAddr }: Pick<Deno.Conn, "localAddr" | "remoteAddr">,
): Promise<number | undefined> {
  if (
    Deno.build.os !== "linux" || !("port" in localAddr && "port" in remoteAddr)
  ) return;
  if (Deno.permissions.querySync({ name: "read" }).state !== "granted") return;
  const [local, remote] = [localAddr, remoteAddr].map(({ port }) =>
    port.toString(16).padStart(4, "0")
  );
  // A line has each end as ADDRESS:PORT, the state, and the send queue, all in hex.
  const line = new RegExp(
    `:${local} \\w+:${remote} (?!06)\\w\\w (\\w{8}):`,
    "gi",
  );
  const found = [...(await listSockets()).matchAll(line)];
  // Peers on different machines may have the same port.
  return found.length === 1 ? parseInt(found[0][1], 16) : undefined;
}

/** Tells a peer that still reads from one that has stopped, when asked now and then. */
export class Progress {
  readonly #count: () => Promise<number | undefined>;
  #left = Infinity;
  #movedAt = 0;

  constructor(count: () => Promise<number | undefined>) {
    this.#count = count;
  }

  /** Whether output waits, and some has gone in the last `ms`; `undefined` if unknown. */
  async isMoving(ms: number): Promise<boolean | undefined> {
    const left = await this.#count();
    if (left === undefined) return undefined;
    if (left !== this.#left) this.#movedAt = now();
    this.#left = left;
    // The end of the stream counts as one byte.
    return left > 1 && now() - this.#movedAt < ms;
  }
}
