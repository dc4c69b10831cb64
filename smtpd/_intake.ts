// The kinds of input in a dialogue, which comes cut at terminators. No I/O.

import { fromLatin1, latin1, view } from "../_internal/base/bytes.ts";

/** Takes the input up to some end. It must copy the bytes that it keeps. */
export interface Intake {
  /** It may change after either call. */
  readonly terminator: string | number;
  collect(bytes: Uint8Array): void;
  /** The terminator has come. Returns whether the input is complete. */
  terminate(): boolean;
}

type Sink = (bytes: Uint8Array) => void;

const [LF, CR] = [10, 13];
const LINE_FEED = new Uint8Array([LF]);

/** A command, or an answer to a challenge. */
export class LineIntake implements Intake {
  readonly terminator = "\r\n";
  /** A byte string. It stops one byte past the limit. */
  line = "";
  endsWithLf = false;
  readonly #limit: number;

  constructor(limit: number) {
    this.#limit = limit;
  }

  collect(bytes: Uint8Array): void {
    const room = this.#limit + 1 - this.line.length;
    this.line += latin1(bytes, 0, Math.min(bytes.length, room));
    this.endsWithLf = bytes[bytes.length - 1] === LF;
  }

  terminate(): boolean {
    // A sender that adds a CR to each LF writes CR CR LF.
    const isWhole = this.line.length <= this.#limit;
    if (isWhole && this.line.endsWith("\r")) this.line = this.line.slice(0, -1);
    return true;
  }
}

/**
 * What follows DATA (RFC 5321 §4.5.2). One search, for an LF and a dot, finds both
 * the stuffing and the end. Only at the start of a line, where that LF has already
 * been taken, does it look for a line end instead.
 *
 * After a bare LF, some senders double a dot and others don't. So there one of two
 * dots is dropped, and a single one stays, and ends nothing.
 */
export class DataIntake implements Intake {
  terminator = "\n";
  /** The start of the line, while it is unknown what its dot means. */
  #held = "";
  /** Whether the last LF came, or the next would come, after a CR. */
  #isCrlf = true;
  readonly #sink: Sink;

  constructor(sink: Sink) {
    this.#sink = sink;
  }

  collect(bytes: Uint8Array): void {
    const endsWithCr = bytes[bytes.length - 1] === CR;
    if (this.terminator === "\n") {
      const held = this.#held;
      let start = held;
      for (let i = 0; i < Math.min(bytes.length, 3); i++) {
        start += String.fromCharCode(bytes[i]);
      }
      if (start === "." || start === ".\r" && this.#isCrlf) {
        this.#held = start;
        return;
      }
      const isStuffed = start.startsWith(this.#isCrlf ? "." : "..");
      if (isStuffed && !held) bytes = view(bytes, 1);
      const kept = held.slice(isStuffed ? 1 : 0);
      if (kept) this.#sink(fromLatin1(kept));
      this.terminator = "\n.";
    }
    this.#sink(bytes);
    this.#isCrlf = endsWithCr;
  }

  terminate(): boolean {
    const isAtStart = this.terminator === "\n";
    if (isAtStart && this.#held === ".\r") return true;
    if (isAtStart && this.#held && !this.#isCrlf) this.#sink(fromLatin1("."));
    this.#sink(LINE_FEED);
    if (isAtStart) this.#isCrlf = false;
    this.#held = isAtStart ? "" : ".";
    this.terminator = "\n";
    return false;
  }
}

/** What follows BDAT (RFC 3030). Without a sink it is dropped. */
export function chunkIntake(size: number, sink: Sink = () => {}): Intake {
  return { terminator: size, collect: sink, terminate: () => true };
}
