// Trackers talk through Redis's publish and subscribe, which a cluster spreads to
// all its nodes. Nothing is stored. In version 1 there are two kinds of channel:
//
//   PREFIXbus:1:DATABASE     for all trackers
//   PREFIXbus:1:DATABASE:ID  for one
//
// A message is the sender's id, its count of messages for all, and the text, with a
// space between each. An empty text is a heartbeat, and "?" asks to be told all.

import { Deadline } from "../_internal/base/deadline.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { RedisNode } from "./_redis_node.ts";
import type { FailureListener, RedisRouter } from "./_redis_router.ts";
import type { TrackerBus, TrackerBusListener } from "./store.ts";

const HEARTBEAT = 2000;

/** Heartbeats that a tracker may miss before it counts as dead. */
const MAX_MISSED = 5;

/** Redis may drop a message, so a gap in a sender's count starts things anew. */
export class RedisBus implements TrackerBus {
  readonly #id = crypto.randomUUID();
  readonly #router: RedisRouter;
  readonly #channel: string;
  readonly #listener: TrackerBusListener;
  readonly #onFailure: FailureListener;
  readonly #others = new Map<string, { count: number; missed: number }>();
  readonly #nextBeat = new Deadline(() => this.#beat());
  #subscriber: RedisNode | undefined;
  #count = 0;
  #hasHeardItself = false;
  #isClosed = false;

  constructor(
    router: RedisRouter,
    prefix: string,
    listener: TrackerBusListener,
    onFailure: FailureListener,
  ) {
    // Channels know nothing of databases.
    const database = Number(router.ownerOf(0).url.pathname.slice(1));
    this.#channel = `${prefix}bus:1:${database}`;
    this.#router = router;
    this.#listener = listener;
    this.#onFailure = onFailure;
    this.#beat();
  }

  async send(text: string, tracker?: string): Promise<void> {
    if (this.#isClosed) return;
    const channel = tracker ? `${this.#channel}:${tracker}` : this.#channel;
    const message = `${this.#id} ${
      tracker ? this.#count : ++this.#count
    } ${text}`;
    // The router has reported the cause of a failure.
    await this.#router.send(0, ["PUBLISH", channel, message])
      .catch(() => this.#startAnew());
  }

  close(): void {
    this.#isClosed = true;
    this.#nextBeat.dispose();
    this.#subscriber?.close();
  }

  async #beat(): Promise<void> {
    for (const [id, other] of this.#others) {
      if (++other.missed > MAX_MISSED) this.#forget(id);
    }
    if (!this.#hasHeardItself) await this.#subscribe();
    this.#hasHeardItself = false;
    await this.send("");
    if (!this.#isClosed) this.#nextBeat.set(HEARTBEAT);
  }

  async #subscribe(): Promise<void> {
    const { url, timeout } = this.#router.ownerOf(0);
    this.#subscriber?.close();
    this.#subscriber = new RedisNode(url, timeout);
    const channels = [this.#channel, `${this.#channel}:${this.#id}`];
    try {
      await this.#subscriber.subscribe(channels, this.#receive);
      this.#startAnew();
    } catch (error) {
      if (this.#isClosed) return;
      if (!messageOf(error).startsWith("NOPERM")) {
        return this.#onFailure(url.host, error);
      }
      const advice =
        `to share browsers, its user needs the right &${this.#channel}*`;
      this.#onFailure(url.host, new Error(advice));
      this.close();
    }
  }

  readonly #receive = (message: string, channel: string): void => {
    const [, id, count, text] = /^(\S+) (\d+) (.*)/s.exec(message) ?? [];
    if (id === this.#id) this.#hasHeardItself = true;
    if (id === this.#id || !id) return;
    const before = Number(count) - (channel === this.#channel ? 1 : 0);
    if (this.#others.get(id)?.count !== before) {
      this.#forget(id);
      this.send("?", id);
    }
    this.#others.set(id, { count: Number(count), missed: 0 });
    if (text === "?") this.#listener.met(id);
    else if (text) this.#listener.heard(id, text);
  };

  #forget(id: string): void {
    if (this.#others.delete(id)) this.#listener.lost(id);
  }

  /** Makes this tracker and each other one ask each other for all. */
  #startAnew(): void {
    this.#count++;
    for (const id of this.#others.keys()) this.#forget(id);
  }
}
