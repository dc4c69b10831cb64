// A forking server and its child exchange lines of JSON over a private Unix
// socket. A stream's bytes go over a second connection to the same socket. The
// child's standard streams stay out of it, so its logging can't spoil a reply.

import type { Address } from "../_internal/base/address.ts";
import { utf8 } from "../_internal/base/bytes.ts";
import { Connection, type Settings } from "../_internal/socket/connection.ts";
import { CONNECTION_DEFAULTS } from "../_internal/socket/options.ts";

/** The one request that a child is to serve. */
export interface Assignment {
  type: "request";
  serverAddress: Address;
  clientAddress: Address;
  /** In base64. */
  datagram?: string;
  stream?: {
    localAddr: Deno.Addr;
    remoteAddr: Deno.Addr;
    tls: Connection["tls"];
    settings: Settings;
  };
}

export type ToChild =
  | Assignment
  | { type: "stop" }
  // The child's input ends whether the client finished or was lost. This says which.
  | { type: "inputEnded"; isWhole: boolean };

/** The first message is `ready`, or the `error` that loading the handler gave. */
export type ToParent =
  | { type: "ready" }
  | { type: "keepAlive"; isOn: boolean }
  | { type: "reply"; datagram: string }
  | { type: "shutdown" }
  | { type: "error"; name: string; message: string; stack?: string };

export class ControlLine<In, Out> {
  readonly connection: Connection;

  constructor(socket: Deno.Conn) {
    this.connection = new Connection(socket, {
      ...CONNECTION_DEFAULTS,
      readTimeout: 0,
    });
  }

  /** A message to a process that has gone is dropped. */
  send(message: Out): void {
    // JSON has no Infinity, and a limit may be that.
    const json = JSON.stringify(
      message,
      (_key, value) => value === Infinity ? Number.MAX_SAFE_INTEGER : value,
    );
    this.connection.writer.push(`${json}\n`);
  }

  /** The next message, or `null` when the other process has gone. */
  async receive(): Promise<In | null> {
    try {
      const line = await this.connection.reader.readLine();
      return line && JSON.parse(utf8(line));
    } catch {
      return null;
    }
  }
}
