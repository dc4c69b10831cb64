/**
 * A BitTorrent tracker over HTTP, UDP and WebSocket, with its swarms in memory or
 * in SQLite. For Redis, see `@batteries/net/tracker/redis`.
 *
 * ```ts
 * import { Tracker, TrackerServer } from "@batteries/net/tracker";
 *
 * const tracker = new Tracker({ interval: 120_000 });
 * await new TrackerServer({ port: 6969 }, tracker).serveForever();
 * ```
 *
 * @module
 */

export * from "./allow_list.ts";
export { BaseTracker, setDenied } from "./base_tracker.ts";
export * from "./bencode.ts";
export { TrackerError } from "./error.ts";
export {
  type HTTPAnswer,
  HTTPConnection,
  type RequestHeaders,
} from "./http_connection.ts";
export {
  type GetFunction,
  HTTPHandler,
  type HTTPHandlerOptions,
} from "./http_handler.ts";
export { MemoryStore, type MemoryStoreOptions } from "./memory_store.ts";
export type {
  BaseTrackerOptions,
  TrackerOptions,
  TrackerServerOptions,
} from "./options.ts";
export * from "./raw_server.ts";
export * from "./request.ts";
export * from "./server.ts";
export * from "./sqlite_store.ts";
export * from "./store.ts";
export * from "./tracker.ts";
