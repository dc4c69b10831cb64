/**
 * A request that the tracker refuses. Its message is the `failure reason`.
 *
 * @example
 * ```ts
 * import { Tracker, TrackerError, TrackerServer } from "@batteries/net/tracker";
 * import assert from "node:assert/strict";
 *
 * class Busy extends Tracker {
 *   override verifyAnnounce() {
 *     throw new TrackerError("Come back later", { retryIn: 300_000 });
 *   }
 * }
 * await using server = new TrackerServer({ port: 0 }, new Busy());
 * server.serveForever();
 * const id = "a".repeat(20);
 * const reply = await fetch(
 *   `http://127.0.0.1:${server.serverAddress.port}/announce` +
 *     `?info_hash=${id}&peer_id=${id}&port=6881&left=0`,
 * );
 * assert.match(await reply.text(), /Come back later8:retry ini5e/);
 * ```
 */
export class TrackerError extends Error {
  /** The error's name. */
  override name = "TrackerError";
  /** Milliseconds after which the client should try again (BEP 31). */
  readonly retryIn: number | undefined;

  /** Makes a refusal. */
  constructor(reason: string, options: { retryIn?: number } = {}) {
    super(reason);
    this.retryIn = options.retryIn;
  }

  /**
   * The refusal of a tracker that can't serve anyone just now.
   *
   * @example
   * ```ts
   * import { TrackerError } from "@batteries/net/tracker";
   * import assert from "node:assert/strict";
   *
   * assert.equal(TrackerError.unavailable().retryIn, 60_000);
   * ```
   */
  static unavailable(): TrackerError {
    return new TrackerError("The tracker is unavailable, retry in a minute", {
      retryIn: 60_000,
    });
  }
}

/** Most often `using` has closed the store, because the server was not awaited. */
export function closedStore(): Error {
  return new Deno.errors.BadResource(
    "The store is closed: await serveForever() before you close it",
  );
}
