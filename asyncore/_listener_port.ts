import type { Channel, Port } from "./_channel.ts";
import type { Connection } from "../_internal/socket/connection.ts";
import type { Listener } from "../_internal/socket/listener.ts";

/** A channel's listening socket. It accepts one connection ahead. */
export class ListenerPort implements Port {
  readonly listener: Listener;
  moved = 0;
  /** Whom the running hook is about. */
  peer: Connection["peer"] | undefined;
  #next: Connection | undefined;
  #isAccepting = false;

  constructor(listener: Listener) {
    this.listener = listener;
  }

  take(): Connection | undefined {
    const connection = this.#next;
    this.#next = undefined;
    if (connection) this.moved++;
    return connection;
  }

  service(channel: Channel): void {
    if (!channel.hooks.readable()) return;
    if (this.#next) {
      this.peer = this.#next.peer;
      if (channel.isReadPaused) return;
      if (!channel.call(channel.hooks.handleAccept) || this.#next) return;
    }
    if (this.#isAccepting) return;
    this.#isAccepting = true;
    this.listener.accept().then((connection) => {
      this.#isAccepting = false;
      if (!connection) return channel.close();
      if (channel.closed) return connection.abort();
      this.#next = connection;
      channel.onEvent();
    });
  }

  dropInput(): void {
    this.take()?.abort();
  }

  close(): Promise<void> {
    this.dropInput();
    return this.listener.close();
  }

  abort(): void {
    this.close();
  }
}
