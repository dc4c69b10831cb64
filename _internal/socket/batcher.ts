import { formatAddress } from "../base/address.ts";
import { explain, printError } from "../base/errors.ts";
import { requireLinux } from "../base/platform.ts";
import { defer } from "../base/turn.ts";
import { BATCH_SIZE, Libc, Messages, type RawAddress } from "./mmsg.ts";

/** The most that IPv4 can carry. Whether more fits is for Deno's `send` to say. */
const MAX_BATCHED_SIZE = 65507;

/** Whether batching would work, found out without a prompt for permission. */
export function canBatch(): boolean {
  if (Deno.build.os !== "linux") return false;
  if (Deno.permissions.querySync({ name: "ffi" }).state !== "granted") {
    return false;
  }
  try {
    new Libc().close();
    return true;
  } catch {
    // The C library is not glibc.
    return false;
  }
}

/**
 * Receives and sends a UDP socket's datagrams many to a system call. It never
 * waits: that is left to Deno's side of the same socket, so an idle one costs
 * nothing. Deno also gets each datagram that the system would not take at once.
 */
export class Batcher {
  readonly socket: Deno.DatagramConn;
  readonly #libc: Libc;
  /** Deno's own. One that we duplicated would outlive a restart under `--watch`. */
  readonly #fd: number;
  readonly #incoming: Messages;
  readonly #outgoing: Messages;
  /** `#incoming` holds `#received` datagrams, of which `#taken` are handed out. */
  #received = 0;
  #taken = 0;
  /** Where each message of `#outgoing` goes. */
  readonly #recipients: RawAddress[] = [];
  #isFlushDue = false;
  /** Sends that Deno has taken over, and that wait for room. */
  readonly #delayed = new Set<Promise<unknown>>();
  #isClosed = false;
  /** Hears of a reply that was queued, and then could not be sent. It must not throw. */
  onFailure: (error: unknown) => void = printError;

  /** `listen` opens the socket. Deno hides its descriptor, so it is looked for. */
  constructor(listen: () => Deno.DatagramConn) {
    requireLinux("Batching datagrams");
    using undo = new DisposableStack();
    try {
      this.#libc = undo.adopt(new Libc(), (libc) => libc.close());
      this.#incoming = new Messages();
      this.#outgoing = new Messages();
    } catch (error) {
      throw explain(error, "Cannot batch datagrams");
    }
    const earlier = this.#libc.udpSockets();
    this.socket = undo.adopt(listen(), (socket) => socket.close());
    const { port } = this.socket.addr as Deno.NetAddr;
    const found = [...this.#libc.udpSockets()]
      .filter(([fd, bound]) => bound === port && earlier.get(fd) !== port);
    if (found.length !== 1) {
      throw new Error(
        "Cannot batch datagrams: found no descriptor for the socket",
      );
    }
    this.#fd = found[0][0];
    // The socket is public. Once a user closes it, its number may be another file's.
    const close = this.socket.close.bind(this.socket);
    this.socket.close = () => {
      this.#release();
      close();
    };
    undo.move();
  }

  /** Whether a datagram can be had without waiting. */
  hasNext(): boolean {
    if (this.#isClosed) return false;
    if (this.#taken < this.#received) return true;
    this.#flush();
    this.#taken = 0;
    this.#received = this.#libc.receive(this.#fd, this.#incoming);
    return this.#received > 0;
  }

  /** After `hasNext`, gives what `take` makes of it. The bytes are only lent. */
  next<T>(take: (bytes: Uint8Array, sender: Deno.Addr) => T): T {
    const i = this.#taken++;
    return take(
      this.#incoming.received(i),
      this.#libc.sender(this.#incoming, i),
    );
  }

  /**
   * Queues a reply to a sender that `next` gave, to leave within this turn of the
   * event loop. Returns `false` if it must be sent through `socket` instead.
   */
  queue(bytes: Uint8Array, to: Deno.Addr | RawAddress): boolean {
    const isBatchable = "sockaddr" in to && bytes.length <= MAX_BATCHED_SIZE;
    if (!isBatchable || this.#isClosed || this.#delayed.size > 0) {
      this.#flush();
      return false;
    }
    this.#outgoing.fill(this.#recipients.length, bytes, to);
    if (this.#recipients.push(to) === BATCH_SIZE) this.#flush();
    if (!this.#isFlushDue) defer(this.#onEndOfTurn);
    return this.#isFlushDue = true;
  }

  /** Sends what is queued. Close `socket` once this has resolved. */
  async close(): Promise<void> {
    this.#release();
    await Promise.all(this.#delayed);
  }

  #release(): void {
    if (this.#isClosed) return;
    this.#flush();
    this.#isClosed = true;
    this.#libc.close();
  }

  readonly #onEndOfTurn = (): void => {
    this.#isFlushDue = false;
    this.#flush();
  };

  #flush(): void {
    const count = this.#recipients.length;
    for (let i = 0; i < count;) {
      const sent = this.#libc.send(this.#fd, this.#outgoing, i, count);
      if (sent > 0) i += sent;
      else this.#delay(i++);
    }
    this.#recipients.length = 0;
  }

  /** Deno waits if the send buffer is full, and fails if the address is bad. */
  #delay(i: number): void {
    const to = this.#recipients[i];
    const sending: Promise<unknown> = this.socket
      .send(this.#outgoing.filled(i), to)
      .catch((error) =>
        this.onFailure(explain(error, `Cannot send to ${formatAddress(to)}`))
      )
      .then(() => this.#delayed.delete(sending));
    this.#delayed.add(sending);
  }
}
