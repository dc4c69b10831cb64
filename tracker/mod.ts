/**
 * A BitTorrent tracker over HTTP, UDP and WebSocket, with its swarms in memory or
 * in SQLite. For Redis, see `@batteries/net/tracker/redis`.
 *
 * This program starts a tracker, and announces a seeder to it. Run it with
 * `deno run --allow-net --unstable-net`.
 *
 * ```ts
 * import { Tracker, TrackerServer } from "@batteries/net/tracker";
 * import assert from "node:assert/strict";
 *
 * await using server = new TrackerServer({ port: 0 }, new Tracker());
 * server.serveForever();
 * const id = "a".repeat(20);
 * const reply = await fetch(
 *   `http://127.0.0.1:${server.serverAddress.port}/announce` +
 *     `?info_hash=${id}&peer_id=${id}&port=6881&left=0`,
 * );
 * assert.match(await reply.text(), /8:completei1e/);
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
