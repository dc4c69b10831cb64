import type { BaseServer, SocketServerOptions } from "./base_server.ts";
import { stateOf } from "../_internal/server_state.ts";

/** The last step of a concrete server's constructor. */
export function bindAndActivate(
  server: Pick<BaseServer, "serverBind" | "serverActivate">,
  options: SocketServerOptions,
): void {
  if (options.bindAndActivate === false) return;
  try {
    server.serverBind();
    server.serverActivate();
  } catch (error) {
    stateOf(server).workload.drain(0);
    throw error;
  }
}

/** The socket, which a server has only after `serverBind`. */
export function bound<T>(socket: T | undefined): T {
  if (socket) return socket;
  throw new Error("The server is not bound: call serverBind() first");
}
