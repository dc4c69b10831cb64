import {
  type Address,
  type NetAddress,
  type NetAddressInit,
  resolveAddress,
} from "../_internal/base/address.ts";
import { LoopServer } from "../_internal/loop_server.ts";
import type { ServerOptions } from "../_internal/socket/options.ts";
import { type ChannelMap, Dispatcher, socketMap } from "../asyncore/mod.ts";
import { RawChannel } from "./_raw_channel.ts";

/** One peer of a `RawServer`. */
export interface RawConnection {
  /** The peer's address. */
  readonly peer: NetAddress;
  /** Whether all that was written has been handed to the system. */
  readonly isFlushed: boolean;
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
export interface RawServerOptions extends ServerOptions {
  /** The channel map to join. Default: the one that `loop()` serves. */
  map?: ChannelMap;
}

/**
 * Moves bytes over TCP, and leaves their meaning to a handler.
 *
 * @example
 * ```ts
 * import { RawServer } from "@batteries/net/tracker";
 *
 * await new RawServer({ port: 7007 }, {
 *   dataCameIn: (connection, data) => connection.write(data),
 * }).serveForever();
 * ```
 */
export class RawServer extends Dispatcher implements AsyncDisposable {
  /** Where the server listens, with the real port. */
  readonly serverAddress: NetAddress;
  /** What is told of the peers. */
  readonly handler: RawHandler;

  readonly #life: LoopServer;
  readonly #map: ChannelMap;

  /** Listens on `address`. Nothing is served until a loop runs. */
  constructor(
    address: NetAddressInit,
    handler: RawHandler,
    options: RawServerOptions = {},
  ) {
    const { map = socketMap } = options;
    super(null, map);
    this.handler = handler;
    this.#map = map;
    this.#life = new LoopServer(this, resolveAddress(address), {
      ...options,
      map,
    });
    this.serverAddress = this.addr as NetAddress;
  }

  /** Hands the connection to the handler. */
  override handleAccepted(
    socket: Deno.Conn,
    _address: Address,
  ): void | Promise<void> {
    const channel = new RawChannel(this, socket, this.#map);
    this.#life.adopt(channel, () => channel.stop());
  }

  /** Serves until `shutdown`, and resolves when all peers have gone. */
  serveForever(): Promise<void> {
    return this.#life.serveForever();
  }

  /** Stops accepting, and closes each connection once it has been answered. */
  shutdown(): Promise<void> {
    return this.#life.shutdown();
  }

  /** Shuts down, and waits for the answers under way. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#life.dispose();
  }
}
