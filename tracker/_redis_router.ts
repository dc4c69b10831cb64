import { Deadline } from "../_internal/base/deadline.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { ignore } from "../_internal/base/turn.ts";
import { type Argument, RedisNode } from "./_redis_node.ts";
import { SCRIPT, SCRIPT_HASH } from "./_redis_script.ts";

/** A cluster's redirect. An empty host is the host of the node that sent it. */
const REDIRECT = /^(MOVED|ASK) \d+ (.*):(\d+)$/;

/** A line of CLUSTER NODES: the IP address, the port, and a host name if any. */
const MEMBER = /^\w+ (\S+?):(\d+)@\d+(?:,([^,\s]*))?/gm;

/** Milliseconds between two readings of a cluster's members. */
const SURVEY_PAUSE = 5000;

/** Replies of a node that can't serve just now, though another one may. */
const NOT_HERE = /^(CLUSTERDOWN|LOADING|BUSY) /;

/** Nodes that one request may ask, beyond one for each that is known. */
const EXTRA_HOPS = 4;

/** Hears of each failure, with the host and port of the node that it came from. */
export type FailureListener = (host: string, error: unknown) => void;

/** Sends a command to the node that has been chosen. */
type Send = (command: Argument[]) => Promise<unknown>;

/** `exporter` is the node that a cluster's ASK has come from, if any. */
type Request<T> = (send: Send, exporter?: RedisNode) => Promise<T>;

/** Whether a request failed since some of its keys have moved, and some not yet. */
export function isMidMigration(error: unknown): boolean {
  return /TRYAGAIN|non local key/.test(messageOf(error));
}

/** A node that imports a slot takes a command on several keys only if all exist. */
function scriptRequest(keys: string[], args: Argument[]): Request<unknown> {
  return async (send, exporter) => {
    // Redis 6 says ASK as soon as one key is gone, while others may still be there.
    const stayed = exporter && await Promise.allSettled(
      keys.map((key) => exporter.send(["EXISTS", key])),
    );
    if (stayed?.some((one) => !/ASK/.test(Object(one).reason))) {
      throw new Error("TRYAGAIN The slot is migrating");
    }
    const rest = [String(exporter ? 1 : keys.length), ...keys, ...args];
    return await send(["EVALSHA", SCRIPT_HASH, ...rest]).catch((error) => {
      if (!messageOf(error).startsWith("NOSCRIPT")) throw error;
      return send(["EVAL", SCRIPT, ...rest]);
    });
  };
}

/**
 * Sends a request to the node that holds a shard: the one that answered for it
 * last. When that one fails, any other is asked, and a node of a cluster redirects
 * to the shard's owner. So one server, a primary with replicas and a cluster are
 * served alike.
 */
export class RedisRouter {
  /** By host and port. */
  readonly #nodes = new Map<string, RedisNode>();
  /** By shard. */
  readonly #owners: RedisNode[] = [];
  readonly #seeds: RedisNode[];
  readonly #timeout: number;
  readonly #onFailure: FailureListener;
  readonly #nextSurvey = new Deadline(() => this.survey());
  #isClosed = false;

  constructor(urls: URL[], timeout: number, onFailure: FailureListener) {
    this.#timeout = timeout;
    this.#onFailure = onFailure;
    this.#seeds = urls.map((url) => this.#nodeAt(url));
  }

  ownerOf(shard: number): RedisNode {
    return this.#owners[shard] ?? this.#seeds[0];
  }

  /** To run the script twice does no harm, so a lost answer is asked for again. */
  run(shard: number, keys: string[], args: Argument[]): Promise<unknown> {
    return this.#route(shard, scriptRequest(keys, args));
  }

  /** Sends a command that has at most one key. */
  send(shard: number, command: Argument[]): Promise<unknown> {
    return this.#route(shard, (send) => send(command));
  }

  /**
   * Learns a cluster's nodes, now and from time to time. No redirect names a
   * replica, and it may be the only node left.
   */
  async survey(): Promise<void> {
    let node = this.ownerOf(0);
    if (node.failure) node = this.#anyBut([]) ?? node;
    try {
      if (!/,mode,cluster,/.test(String(await node.send(["HELLO"])))) return;
      const lines = String(await node.send(["CLUSTER", "NODES"]));
      const members = [...lines.matchAll(MEMBER)]
        .map(([, ip, port, name]) => this.#nodeNamedBy(node, name || ip, port));
      const kept = new Set([...members, ...this.#seeds, ...this.#owners]);
      for (const [host, one] of this.#nodes) {
        if (!kept.has(one) && this.#nodes.delete(host)) one.close();
      }
    } catch (error) {
      if (this.#isClosed) return;
      this.#onFailure(node.url.host, error);
      // Redis has refused the command, and would again.
      if (!node.failure && !NOT_HERE.test(messageOf(error))) return;
    }
    if (!this.#isClosed) this.#nextSurvey.set(SURVEY_PAUSE);
  }

  close(): void {
    this.#isClosed = true;
    this.#nextSurvey.dispose();
    for (const node of this.#nodes.values()) node.close();
  }

  async #route<T>(shard: number, request: Request<T>): Promise<T> {
    let node = this.ownerOf(shard);
    let exporter: RedisNode | undefined;
    const failed: RedisNode[] = [];
    const send: Send = (command) => {
      // It holds for the next command only, which fails too if this one does.
      if (exporter) node.send(["ASKING"]).catch(ignore);
      return node.send(command);
    };
    for (let hops = 1;; hops++) {
      try {
        const reply = await request(send, exporter);
        this.#owners[shard] = exporter ?? node;
        return reply;
      } catch (error) {
        if (this.#isClosed || isMidMigration(error)) throw error;
        const mayHop = hops < this.#nodes.size + EXTRA_HOPS;
        const [, kind, hostname, port] = REDIRECT.exec(messageOf(error)) ?? [];
        exporter = kind === "ASK" ? node : undefined;
        if (kind && mayHop) {
          node = this.#nodeNamedBy(node, hostname, port);
          if (failed.includes(node)) throw error;
          continue;
        }
        this.#onFailure(node.url.host, error);
        failed.push(node);
        const next = mayHop &&
          (node.failure || NOT_HERE.test(messageOf(error))) &&
          this.#anyBut(failed);
        if (!next) throw error;
        node = next;
      }
    }
  }

  #nodeAt(url: URL): RedisNode {
    url.port ||= "6379";
    const node = this.#nodes.get(url.host) ?? new RedisNode(url, this.#timeout);
    this.#nodes.set(url.host, node);
    return node;
  }

  /** The new node gets the scheme and the password of the one that named it. */
  #nodeNamedBy(from: RedisNode, hostname: string, port: string): RedisNode {
    const url = new URL(from.url);
    if (hostname) {
      url.hostname = hostname.includes(":") ? `[${hostname}]` : hostname;
    }
    url.port = port;
    return this.#nodeAt(url);
  }

  /**
   * Prefers the nodes that hold a shard, since another may have left for good. It
   * picks at random, so that a node with an old view of the cluster isn't always asked.
   */
  #anyBut(failed: RedisNode[]): RedisNode | undefined {
    const usable = [...this.#nodes.values()].filter((node) =>
      !node.failure && !failed.includes(node)
    );
    const owners = usable.filter((node) => this.#owners.includes(node));
    const choices = owners.length > 0 ? owners : usable;
    return choices[Math.floor(Math.random() * choices.length)];
  }
}
