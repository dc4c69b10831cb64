import type { LoadsOptions } from "./_settings.ts";

/** What ends a call early. If it has been sent, the server may still run it. */
export interface CallOptions {
  /** Milliseconds until a `TimeoutError`; 0 for ever. Default: 60,000. */
  timeout?: number;
  /** Rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** Options of a `ServerProxy`. */
export interface ServerProxyOptions extends LoadsOptions, CallOptions {
  /** Header fields for every call. */
  headers?: HeadersInit;
  /** Compresses large calls, which not every server takes. Replies always may be. */
  gzip?: boolean;
  /** Certificates to trust besides the system's, in PEM. */
  caCerts?: string[];
  /** Calls under way at once; more wait their turn. Default: 32. */
  maxConnections?: number;
  /** With `false`, each call has a connection of its own. Default: `true`. */
  keepAlive?: boolean;
  /**
   * Whether the server puts each result of a multicall in an array of its own, as
   * most do, or leaves it bare, as Supervisor does. By default the calls and their
   * results decide.
   */
  multicallResults?: "wrapped" | "bare";
  /**
   * Sends each call, in place of the client's own connections. It is for `http:`
   * and `https:` URLs, and sees to certificates itself.
   */
  fetch?: (request: Request) => Response | Promise<Response>;
}
