import { allocate, view } from "../_internal/base/bytes.ts";

const [LF, CR, DOT] = [10, 13, 46];

/**
 * A message as it is sent after DATA, with its end. Servers differ on what a
 * bare CR, a bare LF or a NUL means, so none is left where it could end the
 * message early (RFC 5321 §2.3.8). Unstuffing drops the dot before a NUL again.
 */
export function stuff(data: Uint8Array): Uint8Array {
  const wire = allocate(data.length * 2 + 5);
  let size = 0;
  for (let at = 0; at < data.length;) {
    let first = at;
    while (data[first] === 0) first++;
    if (data[first] === DOT) wire[size++] = DOT;
    while (at < data.length && data[at] !== CR && data[at] !== LF) {
      wire[size++] = data[at++];
    }
    at += data[at] === CR && data[at + 1] === LF ? 2 : 1;
    wire[size++] = CR;
    wire[size++] = LF;
  }
  wire.set([DOT, CR, LF], size);
  return view(wire, 0, size + 3);
}
