import { allocate, view } from "../_internal/base/bytes.ts";

const [LF, CR, DOT] = [10, 13, 46];

/** NULs that are held back at the start of a line. No valid line is longer. */
const MAX_HELD = 1000;

/** What `stuff` carries from one piece of a message to the next. */
export class Stuffing {
  /** What has been sent of the current line. */
  line: "nothing" | "nuls" | "text" = "nothing";
  heldNuls = 0;
  isAfterCr = false;
  wire: Uint8Array = new Uint8Array();
}

/**
 * A piece of a message as it is sent after DATA, valid until the next piece. The
 * last gets the message's end. Servers differ on what a bare CR, a bare LF or a
 * NUL means, so none is left where it could end the message early (RFC 5321
 * §2.3.8). Unstuffing drops the dot before a NUL again.
 */
export function stuff(
  data: Uint8Array,
  state: Stuffing = new Stuffing(),
  isLast = true,
): Uint8Array {
  const room = data.length * 2 + MAX_HELD + 5;
  if (state.wire.length < room) state.wire = allocate(room);
  const { wire } = state;
  let size = 0;
  let at = 0;
  do {
    if (state.isAfterCr && at < data.length) {
      state.isAfterCr = false;
      if (data[at] === LF) at++;
    }
    if (state.line !== "text") {
      for (; data[at] === 0; at++) state.heldNuls++;
      if (at === data.length && !isLast && state.heldNuls < MAX_HELD) break;
      if (data[at] === DOT) wire[size++] = DOT;
      if (state.heldNuls > 0) {
        wire.fill(0, size, size += state.heldNuls);
        state.heldNuls = 0;
        state.line = "nuls";
      }
    }
    if (at === data.length) break;
    while (at < data.length && data[at] !== CR && data[at] !== LF) {
      wire[size++] = data[at++];
    }
    state.line = at < data.length ? "nothing" : "text";
    if (at === data.length) break;
    state.isAfterCr = data[at++] === CR;
    wire[size++] = CR;
    wire[size++] = LF;
  } while (at < data.length);
  if (!isLast) return view(wire, 0, size);
  const end = state.line === "nothing" ? [DOT, CR, LF] : [CR, LF, DOT, CR, LF];
  wire.set(end, size);
  return view(wire, 0, size + end.length);
}
