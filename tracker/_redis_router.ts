import { messageOf } from "../_internal/base/errors.ts";
import { type Argument, RedisNode } from "./_redis_node.ts";
import { SCRIPT, SCRIPT_HASH } from "./_redis_script.ts";

/** A cluster's redirect. An empty host is the host of the node that sent it. */
const MOVED = /^MOVED \d+ (.*):(\d+)$/;

/** Replies of a node that can't serve just now, though another one may. */
const NOT_HERE = /^(CLUSTERDOWN|LOADING|BUSY) /;

/** Nodes that one request may ask, beyond one for each URL. */
const EXTRA_HOPS = 4;

/** Hears of each failure, with the host and port of the node that it came from. */
export type FailureListener = (host: string, error: unknown) => void;

/**
 * Runs the script on the node that holds a shard: the one that answered for it
 * last. When that one fails, any other is asked. A node of a cluster redirects to
 * the shard's owner, which is also how nodes become known. So one server, a primary
 * with replicas and a cluster need no telling apart, and no administrator's command.
 */
export class RedisRouter {
  /** By host and port. */
  readonly #nodes = new Map<string, RedisNode>();
  /** By shard. */
  readonly #owners: RedisNode[] = [];
  readonly #first: RedisNode;
  readonly #maxHops: number;
  readonly #timeout: number;
  readonly #onFailure: FailureListener;
  #isClosed = false;

  constructor(urls: URL[], timeout: number, onFailure: FailureListener) {
    this.#timeout = timeout;
    this.#onFailure = onFailure;
    this.#maxHops = urls.length + EXTRA_HOPS;
    [this.#first] = urls.map((url) => this.#nodeAt(url));
  }

  /** To run the script twice does no harm, so a lost answer is asked for again. */
  async run(shard: number, args: Argument[]): Promise<unknown> {
    let node: RedisNode | undefined = this.#owners[shard] ?? this.#first;
    const failed: RedisNode[] = [];
    for (let hops = 1;; hops++) {
      try {
        const reply = await node.send(["EVALSHA", SCRIPT_HASH, ...args]).catch(
          (error) => {
            if (!messageOf(error).startsWith("NOSCRIPT")) throw error;
            return node!.send(["EVAL", SCRIPT, ...args]);
          },
        );
        this.#owners[shard] = node;
        return reply;
      } catch (error) {
        if (this.#isClosed) throw error;
        const moved = MOVED.exec(messageOf(error));
        if (moved && hops < this.#maxHops) {
          node = this.#redirect(node, moved[1], moved[2]);
          if (failed.includes(node)) throw error;
          continue;
        }
        this.#onFailure(node.url.host, error);
        failed.push(node);
        const mayTryAnother: boolean = hops < this.#maxHops &&
          (node.failure !== undefined || NOT_HERE.test(messageOf(error)));
        node = mayTryAnother ? this.#anyBut(failed) : undefined;
        if (!node) throw error;
      }
    }
  }

  close(): void {
    this.#isClosed = true;
    for (const node of this.#nodes.values()) node.close();
  }

  #nodeAt(url: URL): RedisNode {
    url.port ||= "6379";
    const node = this.#nodes.get(url.host) ?? new RedisNode(url, this.#timeout);
    this.#nodes.set(url.host, node);
    return node;
  }

  /** The new node gets the scheme and the password of the one that named it. */
  #redirect(from: RedisNode, hostname: string, port: string): RedisNode {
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
