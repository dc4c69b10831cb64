// WebTorrent's JSON messages. Browsers can't be dialled, so in place of a list of
// peers the tracker carries WebRTC offers and answers between them. No I/O.

import type { NetAddress } from "../_internal/base/address.ts";
import { asBuffer, fromLatin1 } from "../_internal/base/bytes.ts";
import { ignore } from "../_internal/base/turn.ts";
import { attempt, secondsOf } from "./_attempt.ts";
import { failureOf, filesOf } from "./_http_answers.ts";
import { eventOf } from "./_query.ts";
import type { BaseTracker } from "./base_tracker.ts";
import { TrackerError } from "./error.ts";
import type { Announce, Origin } from "./request.ts";

/** One WebSocket, as a tracker sees it. */
export interface Browser {
  /** The address that errors are reported with. */
  readonly peer: NetAddress;
  /** What the hooks are told of its requests. */
  readonly origin: Origin;
  /** The text of each message, until the socket closes. */
  readonly messages: AsyncIterable<string>;
  /** Sends a message, unless the socket has closed. */
  send(text: string): void;
}

interface Session {
  readonly origin: Origin;
  readonly members: Set<Member>;
  send(message: object): void;
}

/** A browser as a peer of one swarm. */
interface Member {
  /**
   * More than one after a reconnect, until the old socket is found dead. Anyone
   * may learn a peer's id, so a new socket is added, and never pushes one out.
   */
  sessions: Set<Session>;
  /** The torrent's hash and the peer's id, as they came. */
  key: string;
  announce: Announce;
}

type Message = Record<string, unknown>;

const MAX_SWARMS = 1000;
const MAX_SOCKETS_PER_PEER = 4;

/** Offers go stale, so browsers announce more often than other peers. */
const LONGEST_INTERVAL = 120;

function idOf(name: string, value: unknown): string {
  const isId = typeof value === "string" && value.length === 20 &&
    !/[\u0100-\uffff]/.test(value);
  if (isId) return value;
  throw new TrackerError(`Invalid ${name}: expected 20 bytes`);
}

function amountOf(value: unknown, fallback: number): number {
  return typeof value === "number" && value >= 0 ? value : fallback;
}

/** A reconnect comes from the same address, and with the same passkey. */
function mayJoin(
  { announce, sessions }: Member,
  { ip, path }: Origin,
): boolean {
  return ip === announce.ip && path === announce.path &&
    sessions.size < MAX_SOCKETS_PER_PEER;
}

function sendTo(member: Member | undefined, message: object): void {
  for (const session of member?.sessions ?? []) session.send(message);
}

export class WebTorrent {
  readonly #tracker: BaseTracker;
  readonly #byKey = new Map<string, Member>();
  readonly #byNumber = new Map<number, Member>();
  #lastNumber = 0;

  constructor(tracker: BaseTracker) {
    this.#tracker = tracker;
  }

  async serve(browser: Browser): Promise<void> {
    const session: Session = {
      origin: browser.origin,
      members: new Set(),
      send: (message) => browser.send(JSON.stringify(message)),
    };
    try {
      for await (const text of browser.messages) {
        await this.#receive(session, browser.peer, text);
      }
    } finally {
      for (const member of session.members) this.#leave(member, session);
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
    return attempt(this.#tracker, peer, work, ignore, (error) => {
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
    const known = this.#byKey.get(info_hash + peer_id);
    const isMember = known?.sessions.has(session) ?? false;
    if (known && !isMember && !mayJoin(known, session.origin)) {
      throw new TrackerError("That peer_id is in use on another socket");
    }
    if (message.answer) {
      if (!isMember) throw new TrackerError("Announce before you answer");
      const { answer, offer_id } = message;
      const to = this.#byKey.get(
        info_hash + idOf("to_peer_id", message.to_peer_id),
      );
      return sendTo(to, { ...about, peer_id, answer, offer_id });
    }
    if (!isMember && session.members.size >= MAX_SWARMS) {
      throw new TrackerError(`A socket may be in at most ${MAX_SWARMS} swarms`);
    }

    const offers = Array.isArray(message.offers) ? message.offers : [];
    const announce: Announce = {
      ...session.origin,
      infoHash: fromLatin1(info_hash).toHex(),
      peerId: fromLatin1(peer_id),
      port: known?.announce.port ?? ++this.#lastNumber,
      event: eventOf(message.event),
      left: amountOf(
        message.left,
        message.event === "completed" ? 0 : Infinity,
      ),
      uploaded: amountOf(message.uploaded, 0),
      downloaded: amountOf(message.downloaded, 0),
      numwant: Math.min(offers.length, amountOf(message.numwant, Infinity)),
    };
    const member = known ??
      { sessions: new Set(), key: info_hash + peer_id, announce };
    const isLeaving = announce.event === "stopped";
    // The peer's other sockets keep it in the swarm when this one stops.
    if (isLeaving && member.sessions.size > +isMember) {
      announce.event = undefined;
    }
    this.#join(member, session);
    let isAccepted = isMember;
    try {
      const { peers, seeders, leechers } = await this.#tracker.announce(
        announce,
      );
      isAccepted = true;
      session.send({
        ...about,
        interval: Math.min(secondsOf(this.#tracker), LONGEST_INTERVAL),
        complete: seeders,
        incomplete: leechers,
      });
      for (let i = 0; i < peers.length / 6; i++) {
        const { offer, offer_id } = Object(offers[i]);
        const to = this.#byNumber.get(asBuffer(peers).readUIntBE(i * 6, 6));
        if (offer) sendTo(to, { ...about, peer_id, offer, offer_id });
      }
    } finally {
      if (!isAccepted || isLeaving) {
        this.#leave(member, session);
      }
    }
  }

  #join(member: Member, session: Session): void {
    session.members.add(member);
    member.sessions.add(session);
    this.#byKey.set(member.key, member);
    this.#byNumber.set(member.announce.port, member);
  }

  #leave(member: Member, session: Session): void {
    session.members.delete(member);
    member.sessions.delete(session);
    if (member.sessions.size > 0) return;
    this.#tracker.dropBrowser(member.announce);
    this.#byKey.delete(member.key);
    this.#byNumber.delete(member.announce.port);
  }
}
