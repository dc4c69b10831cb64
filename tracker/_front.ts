// What the three protocols share on their way to a tracker.

import type { NetAddress } from "../_internal/base/address.ts";
import { report } from "../_internal/base/errors.ts";
import { andThen, isThenable } from "../_internal/base/turn.ts";
import { ipMatcher, normalizeIp } from "./_ip.ts";
import { Swarms } from "./_swarms.ts";
import { TrackerError } from "./error.ts";
import type { Announce } from "./request.ts";
import type { Tracker, TrackerOptions } from "./tracker.ts";

/** A browser can't be dialled, so its number takes the place of its address. */
export function browserAddress(number: number): Uint8Array {
  return Uint8Array.fromHex(number.toString(16).padStart(12, "0"));
}

export class Front {
  /** WebSocket peers are of use only to the process that holds their socket. */
  readonly browsers: Swarms = new Swarms();
  readonly tracker: Tracker;
  readonly now: () => number;
  readonly showsStats: boolean;
  failures = 0;

  readonly #isProxy: (ip: string) => boolean;
  readonly #mayClaim: (ip: string) => boolean;

  constructor(tracker: Tracker, options: TrackerOptions) {
    const { now = Date.now } = options;
    this.tracker = tracker;
    this.now = () => Math.floor(now());
    this.showsStats = options.stats ?? true;
    this.#isProxy = ipMatcher("trustedProxies", options.trustedProxies);
    this.#mayClaim = ipMatcher("trustIpFrom", options.trustIpFrom);
  }

  /** The interval, as the protocols give it. */
  get seconds(): number {
    return Math.ceil(this.tracker.interval / 1000);
  }

  /** Follows X-Forwarded-For from its end, for as long as proxies wrote it. */
  clientIp(ip: string, forwardedFor: () => string | null | undefined): string {
    const hops = this.#isProxy(ip) ? forwardedFor()?.split(",") ?? [] : [];
    while (hops.length > 0 && this.#isProxy(ip)) {
      const hop = normalizeIp(hops.pop()!.trim());
      if (!hop) throw new TrackerError("Invalid X-Forwarded-For");
      ip = hop;
    }
    return ip;
  }

  /** The address that a client gives for itself, if it is trusted to. */
  claimedIp(ip: string, claim: string | undefined): string {
    if (!claim || !this.#mayClaim(ip)) return ip;
    const claimed = normalizeIp(claim.replace(/%3a/gi, ":"));
    if (claimed) return claimed;
    throw new TrackerError("Invalid ip: expected an IP address");
  }

  /** Takes a WebSocket peer out of its swarm. No rule or hook may prevent it. */
  dropBrowser({ infoHash, port }: Announce): void {
    this.browsers.leave(infoHash, browserAddress(port), this.now());
  }

  /** Runs a request. Whatever fails in it comes to `refuse` as a refusal. */
  attempt<Result, Answer>(
    peer: NetAddress,
    work: () => Result | Promise<Result>,
    answer: (result: Result) => Answer,
    refuse: (error: TrackerError) => Answer,
  ): Answer | Promise<Answer> {
    const fail = (error: unknown) => {
      this.failures++;
      if (error instanceof TrackerError) return refuse(error);
      report(() => this.tracker.handleError(error, peer));
      return refuse(TrackerError.unavailable());
    };
    try {
      const answered = andThen(work(), answer);
      return isThenable(answered)
        ? Promise.resolve(answered).catch(fail)
        : answered;
    } catch (error) {
      return fail(error);
    }
  }
}

export const fronts: WeakMap<Tracker, Front> = new WeakMap();
