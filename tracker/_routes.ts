// Which path gets which answer over HTTP.

import type { NetAddress } from "../_internal/base/address.ts";
import { attempt, secondsOf } from "./_attempt.ts";
import {
  compactBody,
  failureBody,
  filesOf,
  listBody,
} from "./_http_answers.ts";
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

/** A passkey may stand before the word, or after it. */
const ROUTE = /^[^?]*?\/(announce|scrape)(?:\.php)?(?:[/?]|$)/;
const STATS = /^\/(stats|stats\.json|metrics)(?:\?|$)/;

const PLAIN = { "Content-Type": "text/plain" };

/** Clients read the reason only of a 200. */
function ok(body: Uint8Array): HTTPAnswer {
  return { status: 200, headers: PLAIN, body };
}

function refuse(error: TrackerError): HTTPAnswer {
  return ok(failureBody(error));
}

/** Answers an announce or a scrape, and no other path. */
export function routeRequest(
  tracker: BaseTracker,
  peer: NetAddress,
  path: string,
  headers: RequestHeaders,
): HTTPAnswer | Promise<HTTPAnswer> | undefined {
  const action = ROUTE.exec(path)?.[1];
  if (!action) return undefined;
  const query = parseQuery(path);
  const originOf = (): Origin => {
    const forwardedFor = headers.get("x-forwarded-for");
    const claim = valueOf(query, "ip")?.replace(/%3a/gi, ":");
    const ip = tracker.peerIp(peer.hostname, forwardedFor, claim);
    return { protocol: "http", ip, path };
  };
  if (action === "announce") {
    const body = isCompact(query) ? compactBody : listBody;
    return attempt(
      tracker,
      peer,
      () => tracker.announce(announceOf(query, originOf())),
      (sample) => ok(body(sample, secondsOf(tracker))),
      refuse,
    );
  }
  return attempt(
    tracker,
    peer,
    async () => {
      const scrape = scrapeOf(query, originOf());
      return filesOf(scrape.infoHashes, await tracker.scrape(scrape));
    },
    (files) => ok(bencode({ files })),
    refuse,
  );
}

/** Answers a path of the statistics, and any other with 404. */
export function routeStats(
  tracker: BaseTracker,
  peer: NetAddress,
  path: string,
  headers: RequestHeaders,
): HTTPAnswer | Promise<HTTPAnswer> {
  const name = STATS.exec(path)?.[1];
  if (!name) return { status: 404, headers: PLAIN, body: "Not found\n" };
  const wantsJson = name === "stats.json" ||
    headers.get("accept")?.includes("application/json");
  return attempt(
    tracker,
    peer,
    () => tracker.stats(),
    name === "metrics" ? metrics : wantsJson ? statsJson : statsPage,
    ({ message }) => ({ status: 503, headers: PLAIN, body: `${message}\n` }),
  );
}
