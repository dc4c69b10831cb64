import type { Address, NetAddress } from "../_internal/base/address.ts";
import {
  DISPATCHER_SERVER_OPTIONS,
  type ListenAddressInit,
} from "../_internal/socket/options.ts";
import { andThen } from "../_internal/base/turn.ts";
import {
  type ChannelMap,
  DispatcherServer,
  type DispatcherServerOptions,
  DispatcherWithSend,
} from "../asyncore/mod.ts";

/** One peer of a `RawServer`. */
export interface RawConnection {
  /** The peer's address. */
  readonly peer: NetAddress;
  /** Whether all that was written has been handed to the system. */
  readonly isFlushed: boolean;
  /** Where the handler may keep what it knows of this peer. */
  handlerState?: unknown;
  /** Queues data. Past `maxOutputSize` it closes, through `handleError`. */
  write(data: Uint8Array | string): void;
  /** Sends what is queued, then closes the sending side. Input still comes. */
  closeWrite(): void;
  /** Sends what is queued, then closes. */
  close(): void;
}

/** What a `RawServer` tells of its peers. A throw closes that connection. */
export interface RawHandler {
  /** A peer has connected. */
  externalConnectionMade?(connection: RawConnection): void | Promise<void>;
  /** Bytes have come. They are the handler's to keep. */
  dataCameIn(
    connection: RawConnection,
    data: Uint8Array<ArrayBuffer>,
  ): void | Promise<void>;
  /** All that was written has been sent. */
  connectionFlushed?(connection: RawConnection): void | Promise<void>;
  /** The connection has closed, from either end. It comes once, and last. */
  connectionLost?(connection: RawConnection): void | Promise<void>;
}

/** Options of a `RawServer`. */
export interface RawServerOptions extends DispatcherServerOptions {}

/** Turns a channel's hooks into calls of a `RawHandler`. */
class RawChannel extends DispatcherWithSend implements RawConnection {
  readonly peer = this.addr as NetAddress;
  handlerState: unknown;

  readonly #server: RawServer;
  #owesAnswer = false;
  #owesFlush = false;
  #isWriteClosed = false;
  #isStopping = false;

  constructor(server: RawServer, socket: Deno.Conn, map?: ChannelMap) {
    super(socket, map);
    this.#server = server;
  }

  get isFlushed(): boolean {
    return this.outputSize === 0;
  }

  write(data: Uint8Array | string): void {
    if (this.#isWriteClosed) throw new Error("The sending side is closed");
    this.send(data);
    this.#owesAnswer = false;
    this.#owesFlush = true;
  }

  /** It takes effect after the flush, which `handleWrite` could no longer report. */
  override closeWrite(): void {
    this.#isWriteClosed = true;
    this.#endIfDue();
  }

  override handleConnect(): void | Promise<void> {
    return this.#server.handler.externalConnectionMade?.(this);
  }

  override handleRead(): void | Promise<void> {
    this.#owesAnswer = true;
    return this.#server.handler.dataCameIn(this, this.recv());
  }

  override handleWrite(): void | Promise<void> {
    if (!this.#owesFlush || !this.isFlushed) return this.#endIfDue();
    this.#owesFlush = false;
    const told = this.#server.handler.connectionFlushed?.(this);
    return andThen(told, () => this.#endIfDue());
  }

  override handleStop(): void {
    this.#isStopping = true;
    if (this.#isWriteClosed && !this.#owesFlush) super.handleStop();
  }

  override handleClose(): void | Promise<void> {
    return this.#server.handler.connectionLost?.(this);
  }

  override handleError(error: unknown, peer?: Address): void | Promise<void> {
    this.close();
    return this.#server.handleError(error, peer);
  }

  /** A stop closes a peer once it has had output since it last sent any. */
  #endIfDue(): void {
    if (this.#owesFlush) return;
    if (this.#isStopping && !this.#owesAnswer) this.close();
    else if (this.#isWriteClosed) super.closeWrite();
  }
}

/**
 * Moves bytes over TCP, and leaves their meaning to a handler.
 *
 * @example
 * ```ts
 * import { RawServer } from "@batteries/net/tracker";
 * import assert from "node:assert/strict";
 *
 * await using server = new RawServer({ port: 0 }, {
 *   dataCameIn: (connection, data) => connection.write(data),
 * });
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * await client.write(new TextEncoder().encode("echo"));
 * await client.closeWrite();
 * assert.equal(await new Response(client.readable).text(), "echo");
 * ```
 */
export class RawServer extends DispatcherServer {
  /** What is told of the peers. */
  readonly handler: RawHandler;

  readonly #map: ChannelMap | undefined;

  static {
    DISPATCHER_SERVER_OPTIONS.attachTo(this);
  }

  /** Listens on `address`. Nothing is served until a loop runs. */
  constructor(
    address: ListenAddressInit,
    handler: RawHandler,
    options: RawServerOptions = {},
  ) {
    super(address, options);
    this.handler = handler;
    this.#map = options.map;
  }

  /** Hands the connection to the handler. */
  override handleAccepted(
    socket: Deno.Conn,
    _address: Address,
  ): void | Promise<void> {
    super.adopt(new RawChannel(this, socket, this.#map));
  }
}
