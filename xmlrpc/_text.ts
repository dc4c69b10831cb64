// Long text in little memory. V8 keeps a whole string alive for a slice of it, and
// spends 32 bytes on each `+`, and on each match of `replace`, until it is read.

const PIECE_LENGTH = 65536;

/** Ends neither inside a character nor between CR and LF. */
const PIECE = new RegExp(`[^]{1,${PIECE_LENGTH}}\n?`, "gu");

/** The same text in one piece, which keeps no other string alive. */
export function detach(text: string): string {
  // V8 copies a shorter slice by itself.
  return text.length < 13 ? text : ` ${text}`.slice(1);
}

/** Converts text of any length, by a function that may make many small parts. */
export function convertInPieces(
  text: string,
  convert: (piece: string) => string,
): string {
  if (text.length <= PIECE_LENGTH) return convert(text);
  let result = "";
  for (const [piece] of text.matchAll(PIECE)) result += detach(convert(piece));
  return result;
}

/** Gathers any number of parts into text that keeps no other string alive. */
export class TextBuilder {
  #done = "";
  #recent = "";

  add(part: string): void {
    if ((this.#recent += part).length < PIECE_LENGTH) return;
    this.#done += detach(this.#recent);
    this.#recent = "";
  }

  /** Gives the text, and starts afresh. */
  take(): string {
    const text = this.#done + detach(this.#recent);
    this.#done = this.#recent = "";
    return text;
  }
}
