import type { Workload } from "./socket/workload.ts";

/** What a server's base class, transport and strategy share. */
export interface ServerState {
  readonly workload: Workload;
  /** How many requests may be in hand at once. */
  concurrency: number;
  readonly maxConnections: number;
}

const states = new WeakMap<object, ServerState>();

export function attachState(server: object, state: ServerState): void {
  states.set(server, state);
}

export function stateOf(server: object): ServerState {
  return states.get(server)!;
}

/** The threading strategy, for the mix-in and for the ready classes. */
export function serveConcurrently(server: object): void {
  const state = stateOf(server);
  state.concurrency = state.maxConnections;
}
