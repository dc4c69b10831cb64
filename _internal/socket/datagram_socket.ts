import { type Address, formatAddress, fromDenoAddr } from "../base/address.ts";
import { Batcher } from "./batcher.ts";
import { bind, requireUnstableNet } from "./bind.ts";
import { explain, LimitError, printError } from "../base/errors.ts";
import { HalfDuplex } from "./half_duplex.ts";
import { DONE, ignore } from "../base/turn.ts";

/** More than UDP can carry, and more than Linux's default for Unix sockets. */
const UDP_BUFFER = 64 * 1024;
const UNIX_BUFFER = 256 * 1024;

export interface DatagramSocketOptions {
  reuseAddress?: boolean;
  /** Moves many UDP datagrams with each system call. */
  batch?: boolean;
  /** Told of a batched datagram that could not be sent. It must not throw. */
  onFailure?: (error: unknown) => void;
}

/** A UDP or Unix datagram socket that receives every datagram whole. */
export class DatagramSocket {
  readonly socket: Deno.DatagramConn;
  readonly address: Address;
  readonly #buffer: Uint8Array;
  readonly #turns: HalfDuplex | undefined;
  readonly #batcher: Batcher | undefined;
  #receiving: Promise<[Uint8Array, Deno.Addr]> | undefined;
  #closed = false;

  constructor(
    address: Address,
    { reuseAddress = false, batch, onFailure = printError }:
      DatagramSocketOptions,
  ) {
    requireUnstableNet("A datagram socket");
    if (batch && "path" in address) {
      throw new TypeError(
        "Only UDP datagrams can be batched, not a Unix socket's",
      );
    }
    const listen = () =>
      bind(
        address,
        () =>
          "path" in address
            ? Deno.listenDatagram({ transport: "unixpacket", ...address })
            : Deno.listenDatagram({
              transport: "udp",
              ...address,
              reuseAddress,
            }),
      );
    this.#batcher = batch ? new Batcher(listen) : undefined;
    if (this.#batcher) this.#batcher.onFailure = onFailure;
    this.socket = this.#batcher?.socket ?? listen();
    this.address = fromDenoAddr(this.socket.addr);
    if ("path" in address) this.#turns = new HalfDuplex(this.socket);
    this.#buffer = new Uint8Array("path" in address ? UNIX_BUFFER : UDP_BUFFER);
  }

  get closed(): boolean {
    return this.#closed;
  }

  /**
   * Waits for a datagram, one at a time, and gives what `take` makes of it. The
   * bytes are only lent. Once the socket is closed, it rejects.
   */
  receive<T>(take: (bytes: Uint8Array, sender: Deno.Addr) => T): Promise<T> {
    if (this.#batcher?.hasNext()) {
      return Promise.resolve(this.#batcher.next(take));
    }
    this.#receiving = (this.#turns ?? this.socket).receive(this.#buffer);
    return this.#receiving.then(
      (received) => take(received[0], received[1]),
      (error) => {
        // Some systems report here that an earlier reply found no one.
        const isEcho = error instanceof Deno.errors.ConnectionReset ||
          error instanceof Deno.errors.ConnectionRefused;
        if (isEcho && !this.#closed) return this.receive(take);
        throw error;
      },
    );
  }

  /** Sends a datagram, or rejects with an error that says to whom. */
  send(bytes: Uint8Array, to: Deno.Addr): Promise<void> {
    if (this.#batcher?.queue(bytes, to)) return DONE;
    const sending = "path" in to && !to.path
      ? Promise.reject(
        new Deno.errors.NotConnected("the sender has no address to reply to"),
      )
      : (this.#turns ?? this.socket).send(bytes, to);
    return sending.then(ignore, (error) => {
      if (error?.code === "EMSGSIZE") {
        throw new LimitError(`${bytes.length} bytes don't fit one datagram`);
      }
      throw explain(error, `Cannot send to ${formatAddress(fromDenoAddr(to))}`);
    });
  }

  /** Resolves when the address is free: a pending receive holds on to it. */
  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#turns?.close();
    if (this.#batcher) await this.#batcher.close();
    try {
      this.socket.close();
      if ("path" in this.address) Deno.removeSync(this.address.path);
    } catch {
      // A user has closed the socket or removed its file already.
    }
    await this.#receiving?.catch(ignore);
  }
}
