import type { Connection } from "../_internal/socket/connection.ts";

/** Reading ahead stops at this many bytes of pipelined requests. */
const MAX_READ_AHEAD = 64 * 1024;

/**
 * Calls `listener` when the client's input ends, and again when the connection
 * closes. Only a pending read can notice either. Returns the undo; watches nest.
 */
export function watchClient(
  connection: Connection,
  listener: () => void,
): () => void {
  const check = () => {
    const { reader } = connection;
    if (reader.ended) listener();
    else if (reader.buffered < MAX_READ_AHEAD && !reader.isWaiting) {
      reader.request();
    }
  };
  check();
  return connection.watch(check);
}
