/** A request that the tracker refuses. Its message is the `failure reason`. */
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

  /** The refusal of a tracker that can't serve anyone just now. */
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
