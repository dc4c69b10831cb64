import type { Address, NetAddress } from "../_internal/base/address.ts";
import { channelOf } from "../_internal/channel.ts";
import { Connection } from "../_internal/socket/connection.ts";
import type { StreamPort } from "../_internal/stream_port.ts";
import { type ChannelMap, Dispatcher } from "../asyncore/mod.ts";
import type { RawConnection, RawServer } from "./raw_server.ts";

/** Turns a channel's hooks into calls of a `RawHandler`. */
export class RawChannel extends Dispatcher implements RawConnection {
  readonly peer: NetAddress;

  readonly #server: RawServer;
  readonly #connection: Connection;
  readonly #port = channelOf(this).port as StreamPort;
  #owesFlush = false;
  #isWriteClosed = false;

  constructor(server: RawServer, socket: Deno.Conn, map: ChannelMap) {
    super(socket, map);
    this.#server = server;
    this.#connection = Connection.of(socket);
    this.peer = this.#connection.peer as NetAddress;
    this.#port.justConnected = true;
  }

  get isFlushed(): boolean {
    return this.#connection.writer.size === 0;
  }

  write(data: Uint8Array | string): void {
    if (this.#isWriteClosed) throw new Error("The sending side is closed");
    this.#owesFlush = true;
    if (this.#port.admits(data)) this.#port.queue(data);
  }

  override closeWrite(): void {
    if (this.#isWriteClosed) return;
    this.#isWriteClosed = true;
    this.#connection.closeWrite().catch(() => this.close());
  }

  /** Ends the input as soon as the peer has had output since it last sent any. */
  stop(): void {
    this.#connection.idle = undefined;
    this.#connection.stop();
  }

  override handleConnect(): void | Promise<void> {
    return this.#server.handler.externalConnectionMade?.(this);
  }

  override handleRead(): void | Promise<void> {
    return this.#server.handler.dataCameIn(this, this.recv());
  }

  override handleWrite(): void | Promise<void> {
    if (!this.#owesFlush || !this.isFlushed) return;
    this.#owesFlush = false;
    return this.#server.handler.connectionFlushed?.(this);
  }

  override handleClose(): void | Promise<void> {
    return this.#server.handler.connectionLost?.(this);
  }

  override handleError(error: unknown, peer?: Address): void | Promise<void> {
    this.close();
    return this.#server.handleError(error, peer);
  }
}
