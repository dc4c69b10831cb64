import { asBuffer } from "../base/bytes.ts";
import { DONE, ignore } from "../base/turn.ts";

type Received = [Uint8Array, Deno.Addr];

/**
 * Deno lets a Unix datagram socket do one thing at a time, and can't cancel a
 * receive. So before a send, a second socket ends the wait with a wake-up datagram.
 * That socket has no file, and so needs no permission of its own.
 */
export class HalfDuplex {
  readonly #socket: Deno.DatagramConn;
  /** Random, so that no client's datagram is taken for it. */
  readonly #wakeUp = crypto.getRandomValues(new Uint8Array(16));
  #waker: Deno.DatagramConn | undefined;
  #receiving: Promise<unknown> | undefined;
  #sent = DONE;
  #unsent = 0;

  constructor(socket: Deno.DatagramConn) {
    this.#socket = socket;
  }

  async receive(buffer: Uint8Array): Promise<Received> {
    while (true) {
      while (this.#unsent > 0) await this.#sent;
      const receiving = this.#receiving = this.#socket.receive(buffer);
      const received = await receiving.finally(() =>
        this.#receiving = undefined
      );
      if (!asBuffer(received[0]).equals(this.#wakeUp)) return received;
    }
  }

  send(bytes: Uint8Array, to: Deno.Addr): Promise<unknown> {
    const sending = this.#sent.then(async () => {
      if (this.#receiving) this.#wake();
      await this.#receiving;
      await this.#socket.send(bytes, to);
    });
    const count = () => void this.#unsent--;
    this.#unsent++;
    this.#sent = sending.then(count, count);
    return sending;
  }

  close(): void {
    this.#waker?.close();
  }

  #wake(): void {
    this.#waker ??= Deno.listenDatagram({ transport: "unixpacket" });
    // It fails only if datagrams are waiting, which ends the wait as well.
    this.#waker.send(this.#wakeUp, this.#socket.addr).catch(ignore);
  }
}
