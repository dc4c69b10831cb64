// What a channel may run over besides a plain socket. The failures of these are no
// peer's leaving, so each is wrapped in an error that reaches `handleError`.

import { messageOf } from "../_internal/base/errors.ts";
import type { Endpoint } from "../_internal/socket/connection.ts";
import type { FileWrapper } from "./file_wrapper.ts";

const failWith = (context: string) => (cause: unknown): never => {
  throw new Error(`${context}: ${messageOf(cause)}`, { cause });
};

export function fileEndpoint(file: FileWrapper): Endpoint {
  const nowhere: Deno.Addr = { transport: "unix", path: "" };
  const fail = failWith("Cannot use the file");
  return {
    localAddr: nowhere,
    remoteAddr: nowhere,
    read: (into) => file.read(into).catch(fail),
    write: (bytes) => file.write(bytes).catch(fail),
    closeWrite: () => file.closeWrite().catch(fail),
    close: () => file.close(),
  };
}

/** Deno's TLS sockets shake hands at their first use, so that can still fail. */
export function tlsEndpoint(socket: Deno.TlsConn): Endpoint {
  let handshake: Promise<unknown> | undefined;
  const secured = () =>
    handshake ??= socket.handshake().catch(
      failWith("The TLS handshake failed"),
    );
  return {
    localAddr: socket.localAddr,
    remoteAddr: socket.remoteAddr,
    read: (into) => secured().then(() => socket.read(into)),
    write: (bytes) => secured().then(() => socket.write(bytes)),
    closeWrite: () => socket.closeWrite(),
    close: () => socket.close(),
    ref: () => socket.ref(),
    unref: () => socket.unref(),
  };
}
