// mod.ts without files and CGI, so that the modules that stand on HTTP load quickly.

export type { LazyHeaders } from "./_request.ts";
export { BaseHTTPRequestHandler } from "./base_handler.ts";
export * from "./fetch_handler.ts";
export * from "./server.ts";
export {
  ServerWebSocket,
  type ServerWebSocketEventMap,
} from "./server_web_socket.ts";
export { upgradeWebSocket } from "./upgrade_web_socket.ts";
export type { WebSocketOptions } from "../_internal/http/websocket_session.ts";
