import type { NetAddress } from "../_internal/base/address.ts";
import { HttpRoutes } from "./_routes.ts";
import { type Browser, WebTorrent } from "./_webtorrent.ts";
import { BaseTracker } from "./base_tracker.ts";
import type { HTTPAnswer, RequestHeaders } from "./http_connection.ts";
import { TRACKER_OPTIONS, type TrackerOptions } from "./options.ts";

export type { Browser };

/**
 * A BitTorrent tracker that answers HTTP requests and WebTorrent's messages.
 *
 * @example
 * ```ts
 * import { type Announce, Tracker, TrackerServer } from "@batteries/net/tracker";
 *
 * class Private extends Tracker {
 *   override verifyAnnounce({ path }: Announce) {
 *     if (!path.startsWith("/s3cret/")) return "Unknown passkey";
 *   }
 * }
 * await new TrackerServer({ port: 6969 }, new Private()).serveForever();
 * ```
 */
export class Tracker extends BaseTracker {
  readonly #webTorrent = new WebTorrent(this);
  readonly #routes: HttpRoutes;

  static {
    TRACKER_OPTIONS.attachTo(this);
  }

  /** Makes a tracker. It listens nowhere: that is for a `TrackerServer`. */
  constructor(options: TrackerOptions = {}) {
    super(options);
    this.#routes = new HttpRoutes(this, TRACKER_OPTIONS.read(options));
  }

  /** Answers an HTTP GET: an announce, a scrape, the statistics, or 404. */
  get(
    { peer }: { readonly peer: NetAddress },
    path: string,
    headers: RequestHeaders,
  ): HTTPAnswer | Promise<HTTPAnswer> {
    return this.#routes.answer(peer, path, headers);
  }

  /** Answers a WebSocket's messages. When they end, it leaves its swarms. */
  serveBrowser(browser: Browser): Promise<void> {
    return this.#webTorrent.serve(browser);
  }
}
