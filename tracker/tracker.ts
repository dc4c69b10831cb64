import type { NetAddress } from "../_internal/base/address.ts";
import { HttpRoutes } from "./_routes.ts";
import { type Browser, WebTorrent } from "./_webtorrent.ts";
import { BaseTracker } from "./base_tracker.ts";
import type { HTTPAnswer, RequestHeaders } from "./http_connection.ts";
import { TRACKER_OPTIONS, type TrackerOptions } from "./options.ts";

export type { Browser };

/**
 * A BitTorrent tracker that answers HTTP requests and WebTorrent's messages. Give
 * it to a `TrackerServer`, and override its hooks for a private tracker.
 *
 * @example
 * ```ts
 * import { Tracker, TrackerServer } from "@batteries/net/tracker";
 * import assert from "node:assert/strict";
 *
 * const tracker = new Tracker({ interval: 900_000 });
 * await using server = new TrackerServer({ port: 0 }, tracker);
 * server.serveForever();
 * const id = "a".repeat(20);
 * const reply = await fetch(
 *   `http://127.0.0.1:${server.serverAddress.port}/announce` +
 *     `?info_hash=${id}&peer_id=${id}&port=6881&left=0`,
 * );
 * assert.match(await reply.text(), /8:intervali900e/);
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

  /**
   * Answers an HTTP GET: an announce, a scrape, the statistics, or 404. In a query,
   * `+` is not decoded to a space. A `;` separates parameters, except within the 20
   * bytes of a hash or a peer id.
   *
   * @example
   * ```ts
   * import { Tracker } from "@batteries/net/tracker";
   * import assert from "node:assert/strict";
   *
   * const peer = { hostname: "192.0.2.1", port: 40000 };
   * const answer = await new Tracker().get({ peer }, "/metrics", new Headers());
   * assert.match(String(answer.body), /^tracker_peers 0$/m);
   * ```
   */
  get(
    { peer }: { readonly peer: NetAddress },
    path: string,
    headers: RequestHeaders,
  ): HTTPAnswer | Promise<HTTPAnswer> {
    return this.#routes.answer(peer, path, headers);
  }

  /**
   * Answers a WebSocket's messages. When they end, it leaves its swarms.
   *
   * @example
   * ```ts
   * import { Tracker } from "@batteries/net/tracker";
   * import assert from "node:assert/strict";
   *
   * const id = "a".repeat(20);
   * const message = { action: "announce", info_hash: id, peer_id: id, left: 0 };
   * const replies: string[] = [];
   * await new Tracker().serveBrowser({
   *   peer: { hostname: "192.0.2.1", port: 40000 },
   *   origin: { protocol: "websocket", ip: "192.0.2.1", path: "/" },
   *   messages: ReadableStream.from([JSON.stringify(message)]),
   *   send: (text) => replies.push(text),
   * });
   * assert.equal(JSON.parse(replies[0]).complete, 1);
   * ```
   */
  serveBrowser(browser: Browser): Promise<void> {
    return this.#webTorrent.serve(browser);
  }
}
