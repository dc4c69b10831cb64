import { utf8 } from "../_internal/base/bytes.ts";
import { Deadline } from "../_internal/base/deadline.ts";
import { isPeerFault } from "../_internal/base/errors.ts";
import { ignore } from "../_internal/base/turn.ts";
import { CLOSE_CODES } from "../_internal/http/websocket_frames.ts";
import { WebSocketSession } from "../_internal/http/websocket_session.ts";
import type { Connection } from "../_internal/socket/connection.ts";
import { rulesOf } from "./base_tracker.ts";
import { type Browser, Tracker } from "./tracker.ts";

/** Bytes of a message, and of output that may wait. Ten offers take about 10,000. */
const MAX_SIZE = 1024 * 1024;

/** Browsers announce every two minutes at most, so this is a dead socket. */
const LONGEST_SILENCE = 300_000;

/** Serves a WebSocket that has had its 101. It reads no faster than the tracker answers. */
export async function serveSocket(
  tracker: Tracker,
  connection: Connection,
  { peer, origin }: Pick<Browser, "peer" | "origin">,
  pingInterval: number,
): Promise<void> {
  const rules = rulesOf(tracker);
  const session = new WebSocketSession(connection, {
    maxMessageSize: MAX_SIZE,
    maxPendingMessages: 1,
    pingInterval,
  });
  const { readable, writable } = new TransformStream<string, string>();
  const input = writable.getWriter();
  // A subclass may have the name for a field of its own.
  const { serveBrowser } = typeof tracker.serveBrowser === "function"
    ? tracker
    : Tracker.prototype;
  const served = Promise.try(() =>
    serveBrowser.call(tracker, {
      peer,
      origin,
      messages: readable,
      get isBacklogged() {
        return session.bufferedAmount > MAX_SIZE;
      },
      send: (text) => void session.send(text),
    })
  ).catch((error) => {
    session.close(CLOSE_CODES.internalError);
    rules.report(error, peer);
  });
  const maxSilence = Math.min(tracker.peerTimeout, LONGEST_SILENCE);
  const silence = new Deadline(() =>
    session.close(CLOSE_CODES.policyViolation)
  );
  silence.set(maxSilence);
  // The stream refuses a write, and the close, once `serveBrowser` has stopped reading.
  const { code, error } = await session.run((data) => {
    silence.set(maxSilence);
    const text = typeof data === "string" ? data : utf8(new Uint8Array(data));
    return input.write(text).catch(ignore);
  });
  silence.dispose();
  input.close().catch(ignore);
  if (code === CLOSE_CODES.tooBig) {
    rules.limits.reached("messageSize", origin.ip);
  }
  if (code === CLOSE_CODES.lost && !isPeerFault(error)) {
    rules.report(error, peer);
  }
  await served;
}
