// Mailpit's WebSocket, which tells of each change.

import { VERSION } from "../_internal/base/version.ts";
import { type ServerWebSocket, upgradeWebSocket } from "../http_server/core.ts";
import type { Call } from "./_call.ts";
import type { Catalog, Change } from "./_catalog.ts";
import { refuse } from "./_refuse.ts";
import { countUnread, summaryJson } from "./_shapes.ts";

/** Milliseconds for which the totals are held back, so that one event has many changes. */
const STATS_DELAY = 250;
/** Bytes that may wait for a client before it is dropped. */
const MAX_BACKLOG = 16 * 1024 * 1024;

function eventOf(change: Change, catalog: Catalog): [string, object | null] {
  if (!("message" in change)) return [change.type, null];
  const { type, message } = change;
  const { id: ID, isRead: Read, editedTags: Tags } = message;
  if (type === "new") return [type, summaryJson(change.message, catalog)];
  if (type === "delete") return [type, { ID }];
  return ["update", type === "read" ? { ID, Read } : { ID, Tags }];
}

/** An inbox that is mounted may be under either server. */
function upgrade(
  request: Request,
): { socket: ServerWebSocket | WebSocket; response: Response } {
  try {
    return upgradeWebSocket(request);
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    if (request.headers.has("sec-websocket-key")) {
      return Deno.upgradeWebSocket(request);
    }
    refuse("Expected a WebSocket handshake");
  }
}

export function streamEvents({ store: { catalog }, request }: Call): Response {
  const { socket, response } = upgrade(request);
  let timer: ReturnType<typeof setTimeout> | undefined;
  const send = (Type: string, Data: object | null) => {
    if (socket.bufferedAmount > MAX_BACKLOG) socket.close(1008, "Too slow");
    else if (socket.readyState === socket.OPEN) {
      socket.send(JSON.stringify({ Type, Data }));
    }
  };
  const listener = (change: Change) => {
    if (change.type === "stop") return socket.close(1001);
    send(...eventOf(change, catalog));
    timer ??= setTimeout(() => {
      timer = undefined;
      const [Total, Unread] = [catalog.size, countUnread(catalog.all)];
      send("stats", { Total, Unread, Version: VERSION });
    }, STATS_DELAY);
  };
  socket.onopen = () => catalog.listeners.add(listener);
  socket.onclose = () => {
    catalog.listeners.delete(listener);
    clearTimeout(timer);
  };
  return response;
}
