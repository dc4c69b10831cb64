// Which path gets which answer over HTTP.

import type { NetAddress } from "../_internal/base/address.ts";
import type { Front } from "./_front.ts";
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

export function route(
  front: Front,
  peer: NetAddress,
  path: string,
  headers: RequestHeaders,
): HTTPAnswer | Promise<HTTPAnswer> {
  const { tracker } = front;
  const action = ROUTE.exec(path)?.[1];
  if (!action) return routeStats(front, peer, path, headers);
  const query = parseQuery(path);
  const originOf = (): Origin => {
    const ip = front.clientIp(
      peer.hostname,
      () => headers.get("x-forwarded-for"),
    );
    return {
      protocol: "http",
      ip: front.claimedIp(ip, valueOf(query, "ip")),
      path,
    };
  };
  if (action === "announce") {
    const body = isCompact(query) ? compactBody : listBody;
    return front.attempt(
      peer,
      () => tracker.announce(announceOf(query, originOf())),
      (sample) => ok(body(sample, front.seconds)),
      refuse,
    );
  }
  return front.attempt(
    peer,
    async () => {
      const scrape = scrapeOf(query, originOf());
      return filesOf(scrape.infoHashes, await tracker.scrape(scrape));
    },
    (files) => ok(bencode({ files })),
    refuse,
  );
}

function routeStats(
  front: Front,
  peer: NetAddress,
  path: string,
  headers: RequestHeaders,
): HTTPAnswer | Promise<HTTPAnswer> {
  const name = front.showsStats && STATS.exec(path)?.[1];
  if (!name) return { status: 404, headers: PLAIN, body: "Not found\n" };
  const wantsJson = name === "stats.json" ||
    headers.get("accept")?.includes("application/json");
  return front.attempt(
    peer,
    () => front.tracker.stats(),
    name === "metrics" ? metrics : wantsJson ? statsJson : statsPage,
    ({ message }) => ({ status: 503, headers: PLAIN, body: `${message}\n` }),
  );
}
