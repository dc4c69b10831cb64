// Where an HTTP body ends (RFC 9112 §6 and §7). No I/O.

import { indexOf, latin1 } from "../base/bytes.ts";
import { excerpt } from "../base/escape.ts";
import { Fields, HttpError, type Input } from "./head.ts";

/** A body's length, `"chunked"`, or `undefined` if the head doesn't say. */
export function framingOf(fields: Fields): number | "chunked" | undefined {
  const coding = fields.get("transfer-encoding");
  const length = fields.get("content-length");
  if (coding === undefined) {
    if (length === undefined) return undefined;
    if (/^\d+$/.test(length) && Number.isSafeInteger(+length)) return +length;
    throw new HttpError(400, `Malformed Content-Length ${excerpt(length)}`);
  }
  if (length !== undefined) {
    throw new HttpError(400, "Both Content-Length and Transfer-Encoding given");
  }
  if (coding.toLowerCase() === "chunked") return "chunked";
  const isFramed = /^((?!chunked)[\w-]+[ \t]*,[ \t]*)+chunked$/i.test(coding);
  throw new HttpError(
    isFramed ? 501 : 400,
    `Unsupported Transfer-Encoding ${excerpt(coding)}`,
  );
}

const SIZE_LINE = /^([\da-f]+)(?:[ \t]*;[\t -~\x80-\xff]*)?$/i;
const MAX_LINE = 8 * 1024;
const MAX_TRAILERS = 64 * 1024;

/** Steps over the framing of a chunked body. Only CRLF ends a line here. */
export class ChunkParser {
  /** Data bytes that come next. The caller takes them, and counts this down. */
  dataLeft = 0;
  #expects: "size" | "data end" | "trailer" | "nothing" = "size";
  #line = "";
  #trailerSize = 0;

  get isDone(): boolean {
    return this.#expects === "nothing";
  }

  /** Takes framing out of `input`, up to the next data or the body's end. */
  feed(input: Input): void {
    while (this.dataLeft === 0 && !this.isDone && input.start < input.end) {
      const { block, start } = input;
      const end = Math.min(input.end, start + MAX_LINE - this.#line.length);
      const at = indexOf(block, "\n", start, end);
      const stop = at < 0 ? end : at + 1;
      this.#line += latin1(block, start, stop);
      input.skip(stop - start);
      if (at >= 0) {
        const line = this.#line;
        this.#line = "";
        this.#takeLine(line);
      } else if (this.#line.length >= MAX_LINE) {
        throw new HttpError(400, `A chunk's line is over ${MAX_LINE} bytes`);
      }
    }
  }

  #takeLine(whole: string): void {
    if (!whole.endsWith("\r\n")) {
      throw new HttpError(400, "A chunk's line does not end in CRLF");
    }
    const line = whole.slice(0, -2);
    if (this.#expects === "size") {
      const size = parseInt(SIZE_LINE.exec(line)?.[1] ?? "", 16);
      if (!Number.isSafeInteger(size)) {
        throw new HttpError(400, `Malformed chunk size ${excerpt(line)}`);
      }
      this.dataLeft = size;
      this.#expects = size > 0 ? "data end" : "trailer";
    } else if (line === "") {
      this.#expects = this.#expects === "trailer" ? "nothing" : "size";
    } else if (this.#expects === "data end") {
      throw new HttpError(400, "A chunk is longer than its size says");
    } else if ((this.#trailerSize += whole.length) > MAX_TRAILERS) {
      throw new HttpError(431, `The trailers are over ${MAX_TRAILERS} bytes`);
    } else {
      new Fields().addLine(line);
    }
  }
}
