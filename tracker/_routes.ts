// Which path gets which answer over HTTP.

import { unescape } from "node:querystring";
import type { NetAddress } from "../_internal/base/address.ts";
import { attempt, secondsOf } from "./_attempt.ts";
import { compactBody, failureOf, filesOf, listBody } from "./_http_answers.ts";
import { packIp } from "./_ip.ts";
import {
  announceOf,
  isCompact,
  parseQuery,
  scrapeOf,
  valueOf,
} from "./_query.ts";
import { metrics, statsJson, statsPage } from "./_stats.ts";
import type { BaseTracker } from "./base_tracker.ts";
import { bencode } from "./bencode.ts";
import type { TrackerError } from "./error.ts";
import type { HTTPAnswer, RequestHeaders } from "./http_connection.ts";
import type { Origin } from "./request.ts";
import type { Sample } from "./store.ts";

type Answer = HTTPAnswer | Promise<HTTPAnswer>;

/** A passkey may stand before the word, or after it. */
const ROUTE = /^[^?]*?\/(announce|scrape)(?:\.php)?(?:[/?]|$)/;
const STATS = /^\/(stats|stats\.json|metrics)(?:\?|$)/;

const PLAIN = { "Content-Type": "text/plain" };

/** Clients read the reason only of a 200. */
function ok(body: Uint8Array): HTTPAnswer {
  return { status: 200, headers: PLAIN, body };
}

function refuse(error: TrackerError): HTTPAnswer {
  return ok(bencode(failureOf(error)));
}

export class HttpRoutes {
  readonly #tracker: BaseTracker;
  readonly #showsStats: boolean;

  constructor(tracker: BaseTracker, showsStats = true) {
    this.#tracker = tracker;
    this.#showsStats = showsStats;
  }

  answer(peer: NetAddress, path: string, headers: RequestHeaders): Answer {
    const tracker = this.#tracker;
    const action = ROUTE.exec(path)?.[1];
    if (!action) return this.#stats(peer, path, headers);
    const query = parseQuery(path);
    // Behind a trusted proxy, this becomes the address that the proxy gives.
    const client = { hostname: peer.hostname, port: peer.port };
    const originOf = (): Origin => {
      const forwardedFor = headers.get("x-forwarded-for");
      const claim = valueOf(query, "ip");
      client.hostname = tracker.peerIp(
        peer.hostname,
        forwardedFor,
        claim && unescape(claim),
      );
      return { protocol: "http", ip: client.hostname, path };
    };
    if (action === "announce") {
      const body = isCompact(query) ? compactBody : listBody;
      const announce = () => tracker.announce(announceOf(query, originOf()));
      const answer = (sample: Sample) =>
        ok(body(sample, {
          interval: secondsOf(tracker),
          minInterval: Math.ceil(tracker.interval / 2000),
          externalIp: packIp(client.hostname),
        }));
      return attempt(tracker, client, announce, answer, refuse);
    }
    const scrape = async () => {
      const scrape = scrapeOf(query, originOf());
      const files = filesOf(scrape.infoHashes, await tracker.scrape(scrape));
      return bencode({ files });
    };
    return attempt(tracker, client, scrape, ok, refuse);
  }

  #stats(peer: NetAddress, path: string, headers: RequestHeaders): Answer {
    const name = this.#showsStats && STATS.exec(path)?.[1];
    if (!name) return { status: 404, headers: PLAIN, body: "Not found\n" };
    const wantsJson = name === "stats.json" ||
      headers.get("accept")?.includes("application/json");
    return attempt(
      this.#tracker,
      peer,
      () => this.#tracker.stats(),
      name === "metrics" ? metrics : wantsJson ? statsJson : statsPage,
      ({ message }) => ({ status: 503, headers: PLAIN, body: `${message}\n` }),
    );
  }
}
