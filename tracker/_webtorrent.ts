// WebTorrent's JSON messages. Browsers can't be dialled, so in place of a list of
// peers the tracker carries WebRTC offers and answers between them. No I/O.

import type { NetAddress } from "../_internal/base/address.ts";
import { asBuffer, fromLatin1 } from "../_internal/base/bytes.ts";
import { ignore } from "../_internal/base/turn.ts";
import type { Front } from "./_front.ts";
import { filesOf } from "./_http_answers.ts";
import { eventOf } from "./_query.ts";
import { TrackerError } from "./error.ts";
import type { Announce, Origin } from "./request.ts";

/** One socket. */
export interface Browser {
  readonly peer: NetAddress;
  readonly origin: Origin;
  readonly seats: Set<Seat>;
  send(message: object): void;
}

/** A browser's place in one swarm. */
interface Seat {
  browser: Browser;
  /** The torrent's hash and the peer's id, as they came. */
  key: string;
  announce: Announce;
}

type Message = Record<string, unknown>;

const MAX_SEATS = 1000;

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

export class WebTorrent {
  readonly #front: Front;
  readonly #byKey = new Map<string, Seat>();
  readonly #byNumber = new Map<number, Seat>();
  #lastNumber = 0;

  constructor(front: Front) {
    this.#front = front;
  }

  /** A browser's messages, and its leaving, must come one after the other. */
  async receive(browser: Browser, text: string): Promise<void> {
    let message: Message = {};
    const work = () => {
      try {
        message = Object(JSON.parse(text));
      } catch {
        throw new TrackerError("Invalid message: expected JSON");
      }
      if (message.action === "scrape") return this.#scrape(browser, message);
      if (message.action === "announce") {
        return this.#announce(browser, message);
      }
      throw new TrackerError("Invalid action: expected announce or scrape");
    };
    await this.#front.attempt(browser.peer, work, ignore, (error) => {
      const echo = (value: unknown) =>
        typeof value === "string" ? value : undefined;
      browser.send({
        action: echo(message.action),
        info_hash: echo(message.info_hash),
        "failure reason": error.message,
      });
    });
  }

  leave(browser: Browser): void {
    for (const seat of browser.seats) {
      this.#front.dropBrowser(seat.announce);
      this.#unseat(seat);
    }
  }

  async #scrape(browser: Browser, message: Message): Promise<void> {
    const infoHashes = [message.info_hash ?? []].flat()
      .map((hash) => fromLatin1(idOf("info_hash", hash)).toHex());
    const counts = await this.#front.tracker.scrape({
      ...browser.origin,
      infoHashes,
    });
    browser.send({ action: "scrape", files: filesOf(infoHashes, counts) });
  }

  async #announce(browser: Browser, message: Message): Promise<void> {
    const info_hash = idOf("info_hash", message.info_hash);
    const peer_id = idOf("peer_id", message.peer_id);
    const about = { action: "announce", info_hash };
    const known = this.#byKey.get(info_hash + peer_id);
    if (known && known.browser !== browser) {
      throw new TrackerError("That peer_id is in use on another socket");
    }
    if (message.answer) {
      if (!known) throw new TrackerError("Announce before you answer");
      const { answer, offer_id } = message;
      const to = this.#byKey.get(
        info_hash + idOf("to_peer_id", message.to_peer_id),
      );
      return to?.browser.send({ ...about, peer_id, answer, offer_id });
    }
    if (!known && browser.seats.size >= MAX_SEATS) {
      throw new TrackerError(`A socket may be in at most ${MAX_SEATS} swarms`);
    }

    const offers = Array.isArray(message.offers) ? message.offers : [];
    const announce: Announce = {
      ...browser.origin,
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
    const seat = known ??
      this.#seat({ browser, key: info_hash + peer_id, announce });
    let isSeated = !!known;
    try {
      const { peers, seeders, leechers } = await this.#front.tracker.announce(
        announce,
      );
      isSeated = true;
      const interval = Math.min(this.#front.seconds, LONGEST_INTERVAL);
      browser.send({
        ...about,
        interval,
        complete: seeders,
        incomplete: leechers,
      });
      for (let i = 0; i < peers.length / 6; i++) {
        const { offer, offer_id } = Object(offers[i]);
        const to = this.#byNumber.get(asBuffer(peers).readUIntBE(i * 6, 6));
        if (offer) to?.browser.send({ ...about, peer_id, offer, offer_id });
      }
    } finally {
      if (!isSeated || announce.event === "stopped") {
        this.#front.dropBrowser(announce);
        this.#unseat(seat);
      }
    }
  }

  #seat(seat: Seat): Seat {
    seat.browser.seats.add(seat);
    this.#byKey.set(seat.key, seat);
    this.#byNumber.set(seat.announce.port, seat);
    return seat;
  }

  #unseat(seat: Seat): void {
    seat.browser.seats.delete(seat);
    this.#byKey.delete(seat.key);
    this.#byNumber.delete(seat.announce.port);
  }
}
