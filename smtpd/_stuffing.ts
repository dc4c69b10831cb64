import { allocate, view } from "../_internal/base/bytes.ts";

const [LF, CR, SPACE, DOT] = [10, 13, 32, 46];

/** Bytes in a line, without its end (RFC 5321 §4.5.3.1.6). */
export const MAX_LINE = 998;

/** The bytes of the UTF-8 character that starts with `byte`, or else 1. */
function widthOf(byte: number): number {
  return byte < 0xc0 ? 1 : Math.min(4, Math.clz32(~byte << 24));
}

/**
 * Turns a message into what is sent after DATA. Servers differ on what a bare CR,
 * a bare LF or a NUL means, so none is left where it could end the message early
 * (§2.3.8). A line that is too long goes on after a CRLF and a space.
 */
export class Stuffing {
  /** The size so far, as RFC 1870 counts it: without the added dots. */
  size = 0;

  #wire: Uint8Array = new Uint8Array();
  #end = 0;
  #column = 0;
  /** CRs that wait for the next byte: before an LF, all make one line end. */
  #heldCrs = 0;
  /** NULs at a line's start. Before a dot they get a dot, which unstuffing drops. */
  #heldNuls = 0;

  /** The next piece, valid until the next call. The last gets the message's end. */
  stuff(data: Uint8Array, isLast = false): Uint8Array {
    const room = (data.length + 2 * MAX_LINE) * 2;
    if (this.#wire.length < room) this.#wire = allocate(room);
    this.#end = 0;
    for (let at = 0; at < data.length;) {
      const byte = data[at];
      if (byte === LF) this.#heldCrs = 1;
      if (byte !== CR || this.#heldCrs === MAX_LINE) this.#endLines();
      if (byte === CR) this.#heldCrs++;
      else if (byte === 0 && this.#column === 0 && this.#heldNuls < MAX_LINE) {
        this.#heldNuls++;
      } else if (byte !== LF) at = this.#copyText(data, at) - 1;
      at++;
    }
    if (isLast && this.#column + this.#heldNuls > 0) this.#heldCrs ||= 1;
    if (isLast) this.#endLines();
    this.size += this.#end;
    if (isLast) this.#put(DOT, CR, LF);
    return view(this.#wire, 0, this.#end);
  }

  #put(...bytes: number[]): void {
    for (const byte of bytes) this.#wire[this.#end++] = byte;
  }

  #putNuls(): void {
    for (; this.#heldNuls > 0; this.#heldNuls--, this.#column++) this.#put(0);
  }

  #endLines(): void {
    for (; this.#heldCrs > 0; this.#heldCrs--) {
      this.#putNuls();
      this.#put(CR, LF);
      this.#column = 0;
    }
  }

  /** Copies what fits in the line, and gives the place after it. */
  #copyText(data: Uint8Array, start: number): number {
    if (this.#column === 0 && data[start] === DOT) {
      this.#put(DOT);
      this.size--;
    }
    this.#putNuls();
    if (this.#column + widthOf(data[start]) > MAX_LINE) {
      this.#put(CR, LF, SPACE);
      this.#column = 1;
    }
    // The last bytes of a line go one at a time, so that no character is cut.
    const stop = Math.min(data.length, start + MAX_LINE - 3 - this.#column);
    const wire = this.#wire;
    let at = start;
    let end = this.#end;
    do wire[end++] = data[at++]; while (
      at < stop && data[at] !== CR && data[at] !== LF
    );
    this.#end = end;
    this.#column += at - start;
    return at;
  }
}
