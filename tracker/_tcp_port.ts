// A TCP port of a `TrackerServer`: HTTP, WebSocket, or both.

import type { NetAddress } from "../_internal/base/address.ts";
import { toBytes } from "../_internal/base/bytes.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { hasToken, HttpError } from "../_internal/http/head.ts";
import {
  acceptHandshake,
  HandshakeError,
} from "../_internal/http/websocket_handshake.ts";
import { Connection } from "../_internal/socket/connection.ts";
import { GATE, type Gate } from "../_internal/socket/listener.ts";
import { SERVER_OPTIONS } from "../_internal/socket/options.ts";
import {
  BaseRequestHandler,
  type TCPServer,
  ThreadingTCPServer,
} from "../socketserver/mod.ts";
import { serveSocket } from "./_browser_socket.ts";
import type { ConnectionQuota } from "./_limits.ts";
import { forwardedFor } from "./_query.ts";
import { rulesOf } from "./base_tracker.ts";
import {
  feed,
  headOf,
  type HTTPAnswer,
  HTTPConnection,
  versionOf,
} from "./http_connection.ts";
import { HTTPHandler } from "./http_handler.ts";
import type { ServerSettings } from "./options.ts";
import type { RawConnection } from "./raw_server.ts";
import type { Tracker } from "./tracker.ts";

/** A longer body, such as a full scrape's, is not copied whole for each client. */
const PIECE_SIZE = 256 * 1024;

/** A connection as an `HTTPConnection` needs it. */
class Client implements RawConnection {
  readonly socket: Connection;
  readonly peer: NetAddress;
  #long: Uint8Array | undefined;

  constructor(socket: Connection) {
    this.socket = socket;
    this.peer = socket.peer as NetAddress;
  }

  get isFlushed(): boolean {
    return this.socket.writer.size === 0;
  }

  write(data: Uint8Array | string): void {
    if (data.length > PIECE_SIZE) this.#long = toBytes(data);
    else this.socket.writer.write(data);
  }

  closeWrite(): void {
    this.close();
  }

  close(): void {
    this.socket.end();
  }

  /** If so, a close draws no reset, and waiting for the client's own would only cost time. */
  #hasSaidAll({ command, headers }: HTTPConnection): boolean {
    const { reader, secure, closing } = this.socket;
    return command === "GET" && reader.buffered === 0 && !secure && !closing &&
      !headers.get("content-length") && !headers.get("transfer-encoding");
  }

  /** Answers one request. Then `writeTimeout` takes over from `requestTimeout`. */
  async serve(handler: HTTPHandler): Promise<void> {
    const { socket, socket: { reader } } = this;
    const http = new HTTPConnection(handler, this);
    socket.setActivity("idle");
    try {
      while (!http.isAnswered && (reader.buffered > 0 || await reader.fill())) {
        socket.setActivity("busy");
        const answered = feed(http, reader);
        if (answered) await answered;
      }
    } finally {
      http.dispose();
    }
    if (!this.#long && this.#hasSaidAll(http)) {
      await socket.writer.flush();
      socket.abort();
    }
    for (let at = 0; this.#long && at < this.#long.length; at += PIECE_SIZE) {
      await socket.writer.write(this.#long.subarray(at, at + PIECE_SIZE));
    }
  }
}

export interface Port {
  tracker: Tracker;
  settings: ServerSettings;
  quota: ConnectionQuota | undefined;
  serves: "http" | "websocket" | "both";
}

async function upgrade(
  { tracker, settings, quota }: Port,
  http: HTTPConnection,
): Promise<HTTPAnswer | undefined> {
  const { command: method, path, headers, peer } = http;
  const { socket } = http.connection as Client;
  let fields, ip;
  try {
    ({ fields } = acceptHandshake({
      method,
      version: versionOf(http),
      fields: headers,
    }));
    ip = rulesOf(tracker).peerIp(peer.hostname, forwardedFor(headers));
  } catch (error) {
    if (!(error instanceof HandshakeError)) {
      throw new HttpError(400, messageOf(error));
    }
    return {
      status: error.status,
      headers: error.fields,
      body: `${error.message}\n`,
    };
  }
  if (ip !== peer.hostname && quota?.admit(socket, ip) === false) {
    throw new HttpError(429, "Too many sockets (maxConnectionsPerAddress)");
  }
  http.dispose();
  socket.writer.write(
    `${headOf({ status: 101, headers: fields, body: "" })}\r\n`,
  );
  const origin = { protocol: "websocket", ip, path } as const;
  const browser = { peer: { ...peer, hostname: ip }, origin };
  await serveSocket(tracker, socket, browser, settings.pingInterval);
}

export function listenTcp(address: NetAddress, port: Port): TCPServer {
  const { tracker, settings, quota, serves } = port;
  const { limits, isProxy } = rulesOf(tracker);
  const handler = new HTTPHandler((http, path, headers) => {
    const isBrowser = serves === "websocket" ||
      serves === "both" && hasToken(headers.get("upgrade") ?? "", "websocket");
    return isBrowser ? upgrade(port, http) : tracker.get(http, path, headers);
  }, { requestTimeout: settings.requestTimeout });
  let running = 0;
  class Handler extends BaseRequestHandler<TCPServer> {
    override handle(): Promise<void> {
      // The server then stops asking the listener, which so never finds itself full.
      if (++running >= settings.maxConnections) gate.onFull();
      return new Client(Connection.of(this.request)).serve(handler);
    }

    override finish(): void {
      running--;
    }
  }
  const gate: Gate = {
    onFull: () => limits.reached("maxConnections"),
    admit: quota && ((socket) => {
      const { hostname } = socket.peer as NetAddress;
      return isProxy(hostname) || quota.admit(socket, hostname);
    }),
  };
  const options = { ...SERVER_OPTIONS.pick(settings), [GATE]: gate };
  const server = new ThreadingTCPServer(address, Handler, options);
  server.handleError = (error, peer) => tracker.handleError(error, peer);
  return server;
}
