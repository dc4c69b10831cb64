// A plain `openssl req -x509` marks its certificate as an authority's, which
// `Deno.startTls` never takes from a server. `node:tls` does, but its checks are
// looser in other ways too, so it is trusted with one exact certificate only.

import { Buffer } from "node:buffer";
import { getBuiltinModule } from "node:process";
import type { TLSSocket } from "node:tls";
import type { NetAddress } from "../_internal/base/address.ts";
import { view } from "../_internal/base/bytes.ts";
import { Condition, onAbort } from "../_internal/base/turn.ts";
import type { Endpoint } from "../_internal/socket/connection.ts";

/** Its input is never paused: the client reads all the time, or else closes. */
function endpointOf(socket: TLSSocket): Endpoint {
  const changes = new Condition();
  const unread: Uint8Array[] = [];
  let hasEnded = false;
  const end = () => (hasEnded = true, changes.notify());
  socket.on(
    "data",
    (bytes: Uint8Array) => (unread.push(bytes), changes.notify()),
  )
    .on("end", end).on("close", end);
  const addr = (hostname = "", port = 0): Deno.NetAddr => ({
    transport: "tcp",
    hostname,
    port,
  });
  return {
    localAddr: addr(socket.localAddress, socket.localPort),
    remoteAddr: addr(socket.remoteAddress, socket.remotePort),
    async read(into) {
      while (unread.length === 0 && !hasEnded) await changes.changed();
      const first = unread.shift();
      if (!first && socket.errored) throw socket.errored;
      if (!first) return null;
      const size = Math.min(first.length, into.length);
      into.set(view(first, 0, size));
      if (size < first.length) unread.unshift(view(first, size));
      return size;
    },
    write: (bytes) =>
      new Promise((resolve, reject) => {
        const part = view(bytes, 0, Math.min(bytes.length, 65536));
        socket.write(part, (error) =>
          error ? reject(error) : resolve(part.length));
      }),
    closeWrite: () => new Promise((resolve) => socket.end(resolve)),
    close: () => void socket.destroy(),
    ref: () => void socket.ref(),
    unref: () => void socket.unref(),
    setNoDelay: (noDelay) => void socket.setNoDelay(noDelay),
  };
}

/** Connects if the server shows one of `caCerts` itself, valid for its name. */
export async function connectPinned(
  { hostname, port }: NetAddress,
  caCerts: string[],
  signal: AbortSignal,
): Promise<Endpoint> {
  const { X509Certificate } = getBuiltinModule("node:crypto");
  // This leaves out X.509 version 1, for which `node:tls` checks no signature.
  const pins = caCerts.map((pem) => new X509Certificate(pem)).filter(({ ca }) =>
    ca
  );
  const untrusted = "the server's certificate is not one of caCerts";
  if (pins.length === 0) throw new Error(untrusted);
  const socket = getBuiltinModule("node:tls").connect({
    host: hostname,
    port,
    servername: getBuiltinModule("node:net").isIP(hostname)
      ? undefined
      : hostname,
    ca: pins.map(String),
    rejectUnauthorized: true,
  });
  const { promise, resolve, reject } = Promise.withResolvers<void>();
  socket.on("secureConnect", resolve).on("error", reject);
  const forget = onAbort(signal, () => reject(signal.reason));
  try {
    await promise;
    const shown = socket.getPeerCertificate().raw ?? new Uint8Array();
    if (!pins.some(({ raw }) => Buffer.compare(raw, shown) === 0)) {
      throw new Error(untrusted);
    }
    return endpointOf(socket);
  } catch (error) {
    socket.destroy();
    throw error;
  } finally {
    forget();
  }
}
