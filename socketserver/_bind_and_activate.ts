import { printErr } from "../_internal/base/output.ts";
import {
  type BaseServer,
  type SocketServerOptions,
  workloadOf,
} from "./base_server.ts";

/** Python's servers take these as class attributes. Here a field is set too late. */
const BINDING_FIELDS = [
  "allowReuseAddress",
  "requestQueueSize",
  "reusePort",
  "allowReusePort",
];

/** Warns of each such field that a subclass sets once the constructor has bound. */
function warnOfLateFields(
  server: BaseServer,
  options: SocketServerOptions,
): void {
  const valueOf = (name: string): unknown => Reflect.get(server, name);
  const atBinding = BINDING_FIELDS.map((name) =>
    valueOf(name) ?? Reflect.get(options, name)
  );
  queueMicrotask(() =>
    BINDING_FIELDS.forEach((name, i) => {
      if ([undefined, atBinding[i]].includes(valueOf(name))) return;
      const option = name === "allowReusePort" ? "reusePort" : name;
      printErr(
        `Warning: ${server.constructor.name} sets the field ${name} after it has ` +
          `bound, which has no effect. Pass the constructor's option { ${option} }.`,
      );
    })
  );
}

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
  warnOfLateFields(server, options);
}

/** The socket, which a server has only after `serverBind`. */
export function bound<T>(socket: T | undefined): T {
  if (socket) return socket;
  throw new Error("The server is not bound: call serverBind() first");
}
