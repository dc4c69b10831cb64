// Which path gets which answer over HTTP.

import { unescape } from "node:querystring";
import type { NetAddress } from "../_internal/base/address.ts";
import { accepts, hasToken } from "../_internal/http/head.ts";
import { FullScrape } from "./_full_scrape.ts";
import { compactBody, failureOf, filesOf, listBody } from "./_http_answers.ts";
import { packIp } from "./_ip.ts";
import {
  announceOf,
  forwardedFor,
  isCompact,
  parseQuery,
  scrapeOf,
  valueOf,
} from "./_query.ts";
import type { Rules } from "./_rules.ts";
import { metrics, statsJson, statsPage } from "./_stats.ts";
import { type BaseTracker, rulesOf } from "./base_tracker.ts";
import { bencode } from "./bencode.ts";
import type { TrackerError } from "./error.ts";
import type { HTTPAnswer, RequestHeaders } from "./http_connection.ts";
import type { TrackerOptions } from "./options.ts";
import type { Origin } from "./request.ts";
import type { Sample } from "./store.ts";

type Answer = HTTPAnswer | Promise<HTTPAnswer>;

/** A passkey may stand before the word, or after it. */
const ROUTE = /^[^?]*?\/(announce|scrape)(?:\.php)?(?:[/?]|$)/;
/** What a client asks for when the URL that it was given has no path. */
const BARE_ANNOUNCE = /^\/?\?.*\binfo_hash=/;
const STATS = /^\/(stats|stats\.json|metrics)(?:\?|$)/;

const PLAIN = { "Content-Type": "text/plain" };

/** Clients read the reason only of a 200. */
function ok(body: Uint8Array): HTTPAnswer {
  return { status: 200, headers: PLAIN, body };
}

function refuse(error: TrackerError): HTTPAnswer {
  return ok(bencode(failureOf(error)));
}

/** A proxy may put Upgrade on every request, so only a browser's usual paths count. */
function isHandshake(path: string, headers: RequestHeaders): boolean {
  return (path === "/" || path === "/announce") &&
    hasToken(headers.get("upgrade") ?? "", "websocket");
}

export class HttpRoutes {
  readonly #tracker: BaseTracker;
  readonly #rules: Rules;
  readonly #showsStats: boolean | undefined;
  readonly #fullScrape: FullScrape | undefined;

  constructor(tracker: BaseTracker, { stats, fullScrape }: TrackerOptions) {
    this.#tracker = tracker;
    this.#rules = rulesOf(tracker);
    this.#showsStats = stats;
    if (fullScrape) {
      this.#fullScrape = new FullScrape(this.#rules, tracker.store);
    }
  }

  answer(peer: NetAddress, path: string, headers: RequestHeaders): Answer {
    if (isHandshake(path, headers)) {
      const body = "This port serves no WebSocket (see --ws-port or wsPort)\n";
      return { status: 404, headers: PLAIN, body };
    }
    const tracker = this.#tracker;
    const rules = this.#rules;
    const action = ROUTE.exec(path)?.[1] ??
      (BARE_ANNOUNCE.test(path) && "announce");
    if (!action) return this.#stats(peer, path, headers);
    const query = parseQuery(path);
    // Behind a trusted proxy, this becomes the address that the proxy gives.
    const client = { hostname: peer.hostname, port: peer.port };
    const originOf = (): Origin => {
      const claim = valueOf(query, "ip");
      client.hostname = rules.peerIp(
        peer.hostname,
        forwardedFor(headers),
        claim && unescape(claim),
      );
      return { protocol: "http", ip: client.hostname, path };
    };
    if (action === "announce") {
      const body = isCompact(query) ? compactBody : listBody;
      const announce = () => tracker.announce(announceOf(query, originOf()));
      const answer = (sample: Sample) =>
        ok(body(sample, {
          interval: rules.seconds(),
          minInterval: rules.minSeconds(),
          externalIp: packIp(client.hostname),
        }));
      return rules.attempt(client, announce, answer, refuse);
    }
    const scrape = async () => {
      const scrape = scrapeOf(query, originOf());
      if (this.#fullScrape && scrape.infoHashes.length === 0) {
        const takesGzip = accepts(headers.get("accept-encoding"), "gzip");
        return await rules.admitScrape(
          scrape,
          () => this.#fullScrape!.answer(takesGzip),
        );
      }
      const files = filesOf(scrape.infoHashes, await tracker.scrape(scrape));
      return ok(bencode({ files }));
    };
    return rules.attempt(client, scrape, (answer) => answer, refuse);
  }

  #stats(peer: NetAddress, path: string, headers: RequestHeaders): Answer {
    const name = this.#showsStats && STATS.exec(path)?.[1];
    if (!name) return { status: 404, headers: PLAIN, body: "Not found\n" };
    const wantsJson = name === "stats.json" ||
      headers.get("accept")?.includes("application/json");
    return this.#rules.attempt(
      peer,
      () => this.#tracker.stats(),
      (stats) =>
        name === "metrics"
          ? metrics(stats, this.#rules.limits.counts)
          : (wantsJson ? statsJson : statsPage)(stats),
      ({ message }) => ({ status: 503, headers: PLAIN, body: `${message}\n` }),
    );
  }
}
