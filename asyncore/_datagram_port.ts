import {
  type Address,
  fromDenoAddr,
  isLocal,
} from "../_internal/base/address.ts";
import { getBuiltinModule } from "../_internal/base/builtin.ts";
import { copyOf } from "../_internal/base/bytes.ts";
import type { Channel, Port } from "./_channel.ts";
import { DatagramSocket } from "../_internal/socket/datagram_socket.ts";
import { DONE } from "../_internal/base/turn.ts";

/** Datagrams that may wait to be sent. Past that, `sendTo` takes none. */
const MAX_UNSENT = 1024;

/** A channel's datagram socket. It receives one datagram ahead. */
export class DatagramPort implements Port {
  socket: DatagramSocket | undefined;
  /** Whom the running hook is about. */
  peer: Address | undefined;
  /** The only peer, after `connect`. */
  remote: Address | undefined;
  /** Why the last datagram that failed could not be sent. */
  sendFailure: unknown;
  moved = 0;
  outputSize = 0;
  readonly #channel: Channel;
  #next: [Uint8Array<ArrayBuffer>, Address] | null = null;
  #isReceiving = false;
  #justConnected = false;
  #unsent = 0;
  #sent = DONE;

  constructor(channel: Channel) {
    this.#channel = channel;
  }

  bind(address: Address, reuseAddress = false): DatagramSocket {
    if (this.socket) throw new Error("The socket is already bound");
    this.socket = new DatagramSocket(address, { reuseAddress });
    this.#channel.onEvent();
    return this.socket;
  }

  connect(address: Address): void {
    this.#socketFor(address);
    this.peer = this.remote = address;
    this.#justConnected = true;
    this.#channel.onEvent();
  }

  take(): [Uint8Array<ArrayBuffer>, Address] | null {
    const next = this.#next;
    this.#next = null;
    if (next) this.moved++;
    return next;
  }

  send(bytes: Uint8Array, to: Address): number {
    if (this.#unsent >= MAX_UNSENT || this.#channel.closed) return 0;
    const socket = this.#socketFor(to);
    const copy = copyOf(bytes);
    const addr: Deno.Addr = "path" in to
      ? { transport: "unixpacket", ...to }
      : { transport: "udp", ...to, hostname: this.#spell(to.hostname) };
    this.moved++;
    this.#unsent++;
    this.outputSize += copy.length;
    this.#sent = this.#sent.then(() => socket.send(copy, addr))
      .catch((error) => this.#channel.report(this.sendFailure = error))
      .then(() => {
        this.outputSize -= copy.length;
        if (this.#unsent-- === MAX_UNSENT) this.#channel.onEvent();
      });
    return bytes.length;
  }

  async drain(): Promise<void> {
    while (this.#unsent >= MAX_UNSENT && !this.#channel.closed) {
      await Promise.race([this.#sent, this.#channel.whenClosed()]);
    }
  }

  service(channel: Channel): void {
    const { hooks } = channel;
    if (this.#justConnected) {
      this.#justConnected = false;
      if (!channel.call(hooks.handleConnect)) return;
    }
    const hasRoom = this.#unsent < MAX_UNSENT;
    const reads = hasRoom && hooks.readable();
    if (reads && this.#next && !channel.isReadPaused) {
      this.peer = this.#next[1];
      if (!channel.call(hooks.handleRead)) return;
    }
    const writes = hasRoom && !channel.isWritePaused && channel.wantsWrites;
    if (writes && hooks.writable()) {
      if (!channel.call(hooks.handleWrite)) return;
      if (!channel.isWritePaused) channel.serveAgain();
    }
    if (reads && !this.#next && !this.#isReceiving) this.#receive(channel);
  }

  dropInput(): void {
    this.take();
  }

  /** A datagram that fails is reported before `handleClose`. */
  lateFailure(): Promise<undefined> | undefined {
    return this.#unsent > 0 ? this.#sent.then(() => undefined) : undefined;
  }

  close(): Promise<void> | undefined {
    if (this.#unsent === 0) return this.socket?.close();
    return this.#sent.then(() => this.socket?.close());
  }

  abort(): void {
    this.socket?.close();
  }

  async #receive(channel: Channel): Promise<void> {
    if (!this.socket) return;
    this.#isReceiving = true;
    try {
      await this.socket.receive((bytes, from) => {
        const sender = fromDenoAddr(from);
        if (this.#hears(sender)) this.#next = [copyOf(bytes), sender];
      });
      this.#isReceiving = false;
      channel.onEvent();
    } catch (error) {
      if (!this.socket.closed) channel.fail(error);
    }
  }

  #hears(sender: Address): boolean {
    const { remote } = this;
    if (!remote || "path" in remote || "path" in sender) return true;
    if (sender.port !== remote.port) return false;
    // Deno doesn't tell which address a name stood for.
    const { isIP, SocketAddress } = getBuiltinModule("node:net");
    const family = isIP(remote.hostname);
    return family === 0 ||
      new SocketAddress({
          address: remote.hostname,
          family: `ipv${family as 4 | 6}`,
        })
          .address === sender.hostname;
  }

  /** An IPv6 socket reaches IPv4 only through mapped addresses. */
  #spell(hostname: string): string {
    const local = this.socket!.address;
    const isIpv6 = "hostname" in local && local.hostname.includes(":");
    return isIpv6 && /^[\d.]+$/.test(hostname)
      ? `::ffff:${hostname}`
      : hostname;
  }

  #socketFor(peer: Address): DatagramSocket {
    if (this.socket) return this.socket;
    if ("path" in peer) {
      throw new Error("A Unix datagram socket must be bound before it sends");
    }
    const [local, any] = peer.hostname.includes(":")
      ? ["::1", "::"]
      : ["127.0.0.1", "0.0.0.0"];
    return this.bind({ hostname: isLocal(peer) ? local : any, port: 0 });
  }
}
