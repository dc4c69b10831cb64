import {
  type BaseServer,
  type SocketServerOptions,
  workloadOf,
} from "./base_server.ts";

/** The last step of a concrete server's constructor. */
export function bindAndActivate(
  server: BaseServer,
  options: SocketServerOptions,
): void {
  if (options.bindAndActivate === false) return;
  try {
    server.serverBind();
    server.serverActivate();
  } catch (error) {
    workloadOf(server).drain(0);
    throw error;
  }
}

/** The socket, which a server has only after `serverBind`. */
export function bound<T>(socket: T | undefined): T {
  if (socket) return socket;
  throw new Error("The server is not bound: call serverBind() first");
}
