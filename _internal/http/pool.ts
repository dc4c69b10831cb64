import { Connection, type Endpoint } from "../socket/connection.ts";
import { CONNECTION_DEFAULTS } from "../socket/options.ts";

/** The call's own timeout covers every wait. */
const SETTINGS = {
  ...CONNECTION_DEFAULTS,
  readTimeout: 0,
  writeTimeout: 0,
  handshakeTimeout: 0,
};

/** A client's connection, which can still be read after a write has failed. */
export class PooledConnection {
  readonly connection: Connection;
  /** How many bytes the system has taken from it, TLS's own included. */
  bytesSent = 0;

  constructor(socket: Endpoint) {
    const write = socket.write.bind(socket);
    // A server may refuse a call and close before all of it is sent, so a failed
    // write must not end the reading.
    socket.write = (bytes) =>
      write(bytes).then(
        (size) => (this.bytesSent += size, size),
        () => bytes.length,
      );
    this.connection = new Connection(socket, SETTINGS);
  }
}
