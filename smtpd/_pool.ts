import { startTimer } from "../_internal/base/timer.ts";
import { onAbort } from "../_internal/base/turn.ts";
import { Client } from "./_client.ts";
import type { Route } from "./_route.ts";

interface Waiter {
  owner: object;
  resolve(client: Client): void;
}

/**
 * The connections to one server. Each is kept for its owner's next message, and
 * goes to another owner only if `maxRemoteConnections` allows no new one.
 */
export class Pool {
  readonly route: Route;

  readonly #idle = new Map<Client, object>();
  readonly #leaving = new Set<Client>();
  readonly #waiters = new Set<Waiter>();
  #size = 0;
  #isStopping = false;

  constructor(route: Route) {
    this.route = route;
  }

  /** Waits its turn for a client, which may have to be opened. */
  async take(owner: object, signal: AbortSignal): Promise<Client> {
    const { promise, resolve, reject } = Promise.withResolvers<Client>();
    const waiter = { owner, resolve };
    const leave = (reason: unknown) => {
      this.#waiters.delete(waiter);
      reject(reason);
    };
    const late = "no connection came free in time (maxRemoteConnections)";
    const timeout = this.route.relayTimeout || Infinity;
    const cancel = startTimer(timeout, () => leave(new Error(late)));
    this.#waiters.add(waiter);
    const forget = onAbort(signal, () => leave(signal.reason));
    this.#serve();
    return await promise.finally(forget).finally(cancel);
  }

  giveBack(client: Client, owner: object): void {
    client.watch();
    this.#idle.set(client, owner);
    this.#serve();
  }

  /** Under a limit, the connection counts until the server has closed it too. */
  quit(client: Client): void {
    this.#idle.delete(client);
    this.#leaving.add(client);
    const isLimited = this.route.maxRemoteConnections < Infinity;
    client.quit(isLimited && !this.#isStopping);
  }

  /** Closes what was kept for an owner that has left. */
  dismiss(owner: object): void {
    for (const [client, its] of this.#idle) {
      if (its === owner) this.quit(client);
    }
  }

  /** From now on, no server's goodbye is waited for. */
  stop(): void {
    this.#isStopping = true;
    for (const client of this.#leaving) client.abort();
  }

  #serve(): void {
    for (const waiter of this.#waiters) {
      const client = this.#idle.entries()
        .find(([, owner]) => owner === waiter.owner)?.[0] ??
        this.#create() ?? this.#idle.keys().next().value;
      if (!client) return;
      this.#idle.delete(client);
      this.#waiters.delete(waiter);
      waiter.resolve(client);
    }
  }

  #create(): Client | undefined {
    if (this.#size + 1 > this.route.maxRemoteConnections) return undefined;
    this.#size++;
    const client = new Client(this.route);
    onAbort(client.ended, () => {
      this.#size--;
      this.#leaving.delete(client);
      this.#serve();
    });
    return client;
  }
}
