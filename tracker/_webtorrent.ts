// WebTorrent's JSON messages. Browsers can't be dialled, so in place of a list of
// peers the tracker carries WebRTC offers and answers between them. No I/O.

import type { NetAddress } from "../_internal/base/address.ts";
import { getBuiltinModule } from "../_internal/base/builtin.ts";
import { asBuffer, fromLatin1 } from "../_internal/base/bytes.ts";
import { ignore } from "../_internal/base/turn.ts";
import { failureOf, filesOf } from "./_http_answers.ts";
import { LimitReached } from "./_limits.ts";
import { type Link, mayJoin, type Member, Members } from "./_members.ts";
import { eventOf } from "./_query.ts";
import type { Rules } from "./_rules.ts";
import { type BaseTracker, rulesOf } from "./base_tracker.ts";
import { TrackerError } from "./error.ts";
import type { Announce, Origin } from "./request.ts";

/** A WebTorrent client's socket. Make one to give `serveBrowser` a WebSocket of your own server. */
export interface Browser {
  /** The address that errors are reported with. */
  readonly peer: NetAddress;
  /** What the hooks are told of its requests. */
  readonly origin: Origin;
  /** The text of each message, until the socket closes. */
  readonly messages: AsyncIterable<string>;
  /** Whether so much waits to be sent that others' offers should be dropped. */
  readonly isBacklogged?: boolean;
  /** Sends a message, unless the socket has closed. */
  send(text: string): void;
}

interface Session extends Link {
  readonly origin: Origin;
  readonly owner: string;
  send(message: object): void;
}

type Message = Record<string, unknown>;

const MAX_SWARMS = 1000;

/** Offers go stale, so browsers announce more often than other peers. */
const LONGEST_INTERVAL = 120;

function idOf(name: string, value: unknown): string {
  const isId = typeof value === "string" && value.length === 20 &&
    !/[\u0100-\uffff]/.test(value);
  if (isId) return value;
  throw new TrackerError(`Invalid ${name}: expected 20 bytes`);
}

function amountOf(value: unknown, fallback: number): number {
  const amount = typeof value === "string" && value ? Number(value) : value;
  return typeof amount === "number" && amount >= 0 ? amount : fallback;
}

function relayTo(member: Member | undefined, message: object): void {
  member?.links.forEach((link) => link.relay(message, member));
}

export class WebTorrent {
  readonly #tracker: BaseTracker;
  readonly #rules: Rules;
  readonly #members: Members;

  constructor(tracker: BaseTracker) {
    this.#tracker = tracker;
    this.#rules = rulesOf(tracker);
    this.#members = new Members(this.#rules, tracker.store, (announce) => {
      if (typeof tracker.dropBrowser === "function") {
        tracker.dropBrowser(announce);
      }
    });
  }

  async serve(browser: Browser): Promise<void> {
    const { ip, path } = browser.origin;
    const session: Session = {
      origin: browser.origin,
      // Other trackers are told this, and the path may hold a passkey.
      owner: getBuiltinModule("node:crypto").hash("sha1", `${ip} ${path}`),
      members: new Set(),
      send: (message) => browser.send(JSON.stringify(message)),
      relay: (message) =>
        browser.isBacklogged
          ? this.#rules.limits.reached("offerBacklog", ip)
          : session.send(message),
    };
    try {
      for await (const text of browser.messages) {
        await this.#receive(session, browser.peer, text);
      }
    } finally {
      for (const member of session.members) {
        this.#members.leave(member, session);
      }
    }
  }

  #receive(
    session: Session,
    peer: NetAddress,
    text: string,
  ): void | Promise<void> {
    let message: Message = {};
    const work = () => {
      try {
        message = Object(JSON.parse(text));
      } catch {
        throw new TrackerError("Invalid message: expected JSON");
      }
      if (message.action === "scrape") return this.#scrape(session, message);
      if (message.action === "announce") {
        return this.#announce(session, message);
      }
      throw new TrackerError("Invalid action: expected announce or scrape");
    };
    return this.#rules.attempt(peer, work, ignore, (error) => {
      const echo = (value: unknown) =>
        typeof value === "string" ? value : undefined;
      session.send({
        action: echo(message.action),
        info_hash: echo(message.info_hash),
        ...failureOf(error),
      });
    });
  }

  async #scrape(session: Session, message: Message): Promise<void> {
    const infoHashes = [message.info_hash ?? []].flat()
      .map((hash) => fromLatin1(idOf("info_hash", hash)).toHex());
    const counts = await this.#tracker.scrape({
      ...session.origin,
      infoHashes,
    });
    session.send({ action: "scrape", files: filesOf(infoHashes, counts) });
  }

  async #announce(session: Session, message: Message): Promise<void> {
    const info_hash = idOf("info_hash", message.info_hash);
    const peer_id = idOf("peer_id", message.peer_id);
    const about = { action: "announce", info_hash };
    const members = this.#members;
    const known = members.byKey.get(info_hash + peer_id);
    const isMember = known?.links.has(session) ?? false;
    if (known && !isMember && !mayJoin(known, session.owner)) {
      throw new TrackerError("That peer_id is in use on another socket");
    }
    if (message.answer) {
      if (!isMember) throw new TrackerError("Announce before you answer");
      this.#rules.requireServed(known!.announce.infoHash);
      const { answer, offer_id } = message;
      const to = info_hash + idOf("to_peer_id", message.to_peer_id);
      return relayTo(members.byKey.get(to), {
        ...about,
        peer_id,
        answer,
        offer_id,
      });
    }
    if (!isMember && session.members.size >= MAX_SWARMS) {
      const reason = `A socket may be in at most ${MAX_SWARMS} swarms`;
      throw new LimitReached("swarmsPerSocket", reason);
    }

    const offers = Array.isArray(message.offers) ? message.offers : [];
    const event = eventOf(message.event);
    const member = members.join(info_hash + peer_id, session.owner, session);
    // JSON makes `null` of a `left` that is not known yet.
    const leftBefore = "left" in message ? Infinity : member.announce.left;
    const announce: Announce = {
      ...member.announce,
      ...session.origin,
      // The peer's other sockets keep it in the swarm when this one stops.
      event: event === "stopped" && member.links.size > 1 ? undefined : event,
      left: amountOf(message.left, event === "completed" ? 0 : leftBefore),
      uploaded: amountOf(message.uploaded, 0),
      downloaded: amountOf(message.downloaded, 0),
      numwant: Math.min(offers.length, amountOf(message.numwant, Infinity)),
    };
    if (!known) member.announce = announce;
    let isAccepted = isMember;
    try {
      const { peers, seeders, leechers } = await this.#tracker.announce(
        announce,
      );
      isAccepted = true;
      member.announce = announce;
      if (event !== "stopped") await members.share(member);
      session.send({
        ...about,
        interval: Math.min(this.#rules.seconds(), LONGEST_INTERVAL),
        complete: seeders,
        incomplete: leechers,
      });
      for (let i = 0; i < peers.length / 6; i++) {
        const { offer, offer_id } = Object(offers[i]);
        const to = members.byNumber.get(asBuffer(peers).readUIntBE(i * 6, 6));
        if (offer) relayTo(to, { ...about, peer_id, offer, offer_id });
      }
    } finally {
      if (!isAccepted || event === "stopped") members.leave(member, session);
    }
  }
}
