import { DONE, ignore } from "../base/turn.ts";

type Received = [Uint8Array, Deno.Addr];

/**
 * Deno lets a Unix datagram socket do one thing at a time, and can't cancel a
 * receive. So sends take turns, and a second socket ends the wait with a knock.
 */
export class HalfDuplex {
  readonly #socket: Deno.DatagramConn;
  readonly #knockerPath: string;
  #knocker: Deno.DatagramConn | undefined;
  #receiving: Promise<unknown> | undefined;
  #sent = DONE;
  #unsent = 0;

  constructor(socket: Deno.DatagramConn, path: string) {
    this.#socket = socket;
    this.#knockerPath = `${path}~${crypto.randomUUID().slice(0, 4)}`;
  }

  async receive(buffer: Uint8Array): Promise<Received> {
    while (true) {
      while (this.#unsent > 0) await this.#sent;
      const receiving = this.#receiving = this.#socket.receive(buffer);
      const received = await receiving.finally(() =>
        this.#receiving = undefined
      );
      if ((received[1] as Deno.UnixAddr).path !== this.#knockerPath) {
        return received;
      }
    }
  }

  send(bytes: Uint8Array, to: Deno.Addr): Promise<unknown> {
    const sending = this.#sent.then(async () => {
      if (this.#receiving) this.#knock();
      await this.#receiving;
      await this.#socket.send(bytes, to);
    });
    const count = () => void this.#unsent--;
    this.#unsent++;
    this.#sent = sending.then(count, count);
    return sending;
  }

  close(): void {
    this.#knocker?.close();
  }

  #knock(): void {
    if (!this.#knocker) {
      const path = this.#knockerPath;
      this.#knocker = Deno.listenDatagram({ transport: "unixpacket", path });
      Deno.removeSync(path);
    }
    // It fails only if datagrams are waiting, which ends the wait as well.
    this.#knocker.send(new Uint8Array(1), this.#socket.addr).catch(ignore);
  }
}
