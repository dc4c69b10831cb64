// Which browsers are in which swarms, and how a message reaches each: through a
// socket of this tracker, or through another tracker that shares its store. Each
// tracker tells the others of its own browsers, so all hold the same swarms.

import { fromLatin1 } from "../_internal/base/bytes.ts";
import type { Rules } from "./_rules.ts";
import type { Announce } from "./request.ts";
import type { PeerStore, TrackerBus, TrackerBusListener } from "./store.ts";

/** A way to some browsers: one WebSocket, or another tracker. */
export interface Link {
  readonly members: Set<Member>;
  /** The other tracker's id. */
  readonly tracker?: string;
  /** Passes on an offer or an answer. */
  relay(message: object, to: Member): void;
}

/** A browser as a peer of one swarm. */
export interface Member {
  /**
   * More than one after a reconnect, until the old socket is found dead. Anyone
   * may learn a peer's id, so a new socket is added, and never pushes one out.
   */
  readonly links: Set<Link>;
  /** The torrent's hash and the peer's id, as they came. */
  readonly key: string;
  /** A digest of the address and the path, which a reconnect must have too. */
  readonly owner: string;
  /** The last one that was accepted. Its `port` is the member's number. */
  announce: Announce;
}

/** What trackers tell each other, in lists, as JSON. */
type News =
  | [kind: "in", key: string, owner: string, left: number, isPaused: boolean]
  | [kind: "out", key: string]
  | [kind: "relay", key: string, message: object];

const NEWS_PER_MESSAGE = 500;
const MAX_LINKS = 4;

function newsOf({ key, owner, announce }: Member): News {
  return [
    "in",
    key,
    owner,
    Math.sign(announce.left),
    announce.event === "paused",
  ];
}

function socketsOf(member: Member | undefined): Link[] {
  return [...member?.links ?? []].filter((link) => !link.tracker);
}

export function mayJoin(member: Member, owner: string): boolean {
  return member.owner === owner && socketsOf(member).length < MAX_LINKS;
}

export class Members implements TrackerBusListener {
  readonly byKey = new Map<string, Member>();
  readonly byNumber = new Map<number, Member>();

  readonly #rules: Rules;
  readonly #drop: (announce: Announce) => void;
  readonly #bus: TrackerBus | undefined;
  readonly #trackers = new Map<string, Link>();
  #lastNumber = 0;

  constructor(
    rules: Rules,
    store: PeerStore,
    drop: (announce: Announce) => void,
  ) {
    this.#rules = rules;
    this.#drop = drop;
    this.#bus = store.openTrackerBus?.(this);
  }

  /** Adds a link to a member, which is made if it is new. */
  join(key: string, owner: string, link: Link): Member {
    const member = this.byKey.get(key) ?? this.#create(key, owner);
    link.members.add(member);
    member.links.add(link);
    return member;
  }

  /** Tells the other trackers of a member's announce. */
  share(member: Member): Promise<void> | undefined {
    return this.#tell([newsOf(member)]);
  }

  leave(member: Member, link: Link): void {
    if (!link.members.delete(member)) return;
    member.links.delete(link);
    if (!link.tracker && socketsOf(member).length === 0) {
      this.#tell([["out", member.key]]);
    }
    if (member.links.size > 0) return;
    this.byKey.delete(member.key);
    this.byNumber.delete(member.announce.port);
    this.#rules.dropBrowser(member.announce);
    if (!link.tracker) this.#drop(member.announce);
  }

  met(tracker: string): void {
    const own = [...this.byKey.values()].filter((one) =>
      socketsOf(one).length > 0
    );
    while (own.length > 0) {
      this.#tell(own.splice(-NEWS_PER_MESSAGE).map(newsOf), tracker);
    }
  }

  lost(tracker: string): void {
    const link = this.#trackers.get(tracker);
    this.#trackers.delete(tracker);
    link?.members.forEach((member) => this.leave(member, link));
  }

  heard(tracker: string, text: string): void {
    const link = this.#trackers.get(tracker) ?? {
      tracker,
      members: new Set(),
      relay: (message, { key }) =>
        this.#tell([["relay", key, message]], tracker),
    };
    this.#trackers.set(tracker, link);
    try {
      for (const news of JSON.parse(text)) this.#take(news, link);
    } catch (error) {
      this.#rules.report(error);
    }
  }

  #take(news: News, link: Link): void {
    const rules = this.#rules;
    const known = this.byKey.get(news[1]);
    if (news[0] === "in") {
      const [, key, owner, left, isPaused] = news;
      if (known && known.owner !== owner) return;
      const { announce } = this.join(key, owner, link);
      const event = isPaused ? "paused" : undefined;
      rules.browsers.announce(
        rules.updateOf({ ...announce, left, event, numwant: 0 }),
      );
    } else if (news[0] === "out") {
      if (known) this.leave(known, link);
    } else if (known && rules.serves(known.announce.infoHash)) {
      for (const socket of socketsOf(known)) socket.relay(news[2], known);
    }
  }

  #tell(news: News[], tracker?: string): Promise<void> | undefined {
    return this.#bus?.send(JSON.stringify(news), tracker);
  }

  #create(key: string, owner: string): Member {
    const announce: Announce = {
      protocol: "websocket",
      ip: "0.0.0.0",
      path: "",
      infoHash: fromLatin1(key.slice(0, 20)).toHex(),
      peerId: fromLatin1(key.slice(20)),
      port: ++this.#lastNumber,
      left: Infinity,
      uploaded: 0,
      downloaded: 0,
    };
    const member = { links: new Set<Link>(), key, owner, announce };
    this.byKey.set(key, member);
    this.byNumber.set(announce.port, member);
    return member;
  }
}
