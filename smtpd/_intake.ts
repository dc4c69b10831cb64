// The kinds of input in a dialogue, which comes cut at terminators. No I/O.

import { latin1, view } from "../_internal/base/bytes.ts";

/** Takes the input up to some end. It must copy the bytes that it keeps. */
export interface Intake {
  /** It may change after either call. */
  readonly terminator: string | number;
  collect(bytes: Uint8Array): void;
  /** The terminator has come. Returns whether the input is complete. */
  terminate(): boolean;
}

type Sink = (bytes: Uint8Array) => void;

const CRLF = new Uint8Array([13, 10]);
const [LF, DOT] = [10, 46];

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
    return true;
  }
}

/**
 * What follows DATA (RFC 5321 §4.5.2). One search, for CRLF and a dot, finds
 * both the stuffing and the end. Only at the start of a line, where that CRLF
 * has already been taken, does it look for a line end instead.
 */
export class DataIntake implements Intake {
  terminator = "\r\n";
  #afterDot = false;
  readonly #sink: Sink;

  constructor(sink: Sink) {
    this.#sink = sink;
  }

  collect(bytes: Uint8Array): void {
    if (this.terminator === "\r\n" && !this.#afterDot && bytes[0] === DOT) {
      this.#afterDot = true;
      if (bytes.length === 1) return;
      bytes = view(bytes, 1);
    }
    this.#sink(bytes);
    this.terminator = "\r\n.";
  }

  terminate(): boolean {
    if (this.terminator === "\r\n" && this.#afterDot) return true;
    this.#sink(CRLF);
    this.#afterDot = this.terminator === "\r\n.";
    this.terminator = "\r\n";
    return false;
  }
}

/** What follows BDAT (RFC 3030). Without a sink it is dropped. */
export class ChunkIntake implements Intake {
  readonly terminator: number;
  readonly #sink: Sink | undefined;

  constructor(size: number, sink: Sink | undefined) {
    this.terminator = size;
    this.#sink = sink;
  }

  collect(bytes: Uint8Array): void {
    this.#sink?.(bytes);
  }

  terminate(): boolean {
    return true;
  }
}
