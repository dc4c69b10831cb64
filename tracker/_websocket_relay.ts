import type { NetAddress } from "../_internal/base/address.ts";
import { ignore } from "../_internal/base/turn.ts";
import type { ServerOptions } from "../_internal/socket/options.ts";
import { BaseRequestHandler, ThreadingTCPServer } from "../socketserver/mod.ts";

class Copier extends BaseRequestHandler<WebSocketRelay> {
  override async handle(): Promise<void> {
    const { request, server } = this;
    using inner = await Deno.connect(server.target);
    const { port } = inner.localAddr;
    const client = this.clientAddress;
    inner.setNoDelay();
    server.clients.set(port, client);
    // Whichever side ends or fails, its pipe closes the other.
    request.readable.pipeTo(inner.writable).catch(ignore);
    await inner.readable.pipeTo(request.writable).catch(ignore);
    if (server.clients.get(port) === client) server.clients.delete(port);
  }
}

/**
 * Stands in front of `Deno.serve`, which can't read a PROXY header, and can't get
 * a new certificate without closing its WebSockets. This server does both, and
 * copies the bytes to and from `target`.
 */
export class WebSocketRelay extends ThreadingTCPServer {
  /** The real clients, by the port that the target sees each come from. */
  readonly clients = new Map<number, NetAddress>();
  target!: NetAddress;

  constructor(address: NetAddress, options: ServerOptions) {
    super(address, Copier, options);
  }
}
