import { ChunkParser } from "./framing.ts";
import { HttpError } from "./head.ts";
import type { BufferedReader, ByteSource } from "../socket/reader.ts";
import { nextTurn, shouldYield } from "../base/turn.ts";

/** One message's body, read off its connection and no further. */
export class BodySource implements ByteSource {
  /** Called before the first read. */
  onFirstRead: (() => void) | undefined;
  /** Called when the last byte has been taken. */
  onEnd: (() => void) | undefined;
  /** A read has been asked for. */
  isStarted = false;
  /** A read has failed, so no other message can follow. */
  hasFailed = false;

  readonly #reader: BufferedReader;
  readonly #chunks: ChunkParser | undefined;
  #left: number;
  #isClosed = false;
  /** The read that is under way, or has failed. */
  #reading: Promise<number> | undefined;

  /** A length of `Infinity` runs to the end of the input. */
  constructor(reader: BufferedReader, framing: number | "chunked") {
    this.#reader = reader;
    this.#chunks = framing === "chunked" ? new ChunkParser() : undefined;
    this.#left = framing === "chunked" ? 0 : framing;
  }

  get isDone(): boolean {
    return this.#chunks ? this.#chunks.isDone : this.#left === 0;
  }

  /** Bytes still to come, if the head gave a length. */
  get left(): number | undefined {
    return this.#chunks ? undefined : this.#left;
  }

  async read(into: Uint8Array): Promise<number | null> {
    if (this.#isClosed && !this.isDone) {
      throw new Error("The body can't be read after its request has ended");
    }
    if (!this.isStarted) this.onFirstRead?.();
    this.isStarted = true;
    try {
      const size = await (this.#reading = this.#take(into));
      this.#reading = undefined;
      return size || null;
    } catch (error) {
      this.hasFailed = true;
      throw error;
    }
  }

  takeRest(maxSize: number): Uint8Array<ArrayBuffer> | undefined {
    const size = this.#left;
    const isHere = size > 0 && size <= Math.min(maxSize, this.#reader.buffered);
    if (!isHere || this.#reading || this.#isClosed || this.onFirstRead) return;
    const rest = this.#reader.take(size);
    this.#left = 0;
    this.onEnd?.();
    return rest;
  }

  /** Drops the rest, but no more than `limit`. Returns whether it ended. */
  async skip(limit: number): Promise<boolean> {
    this.close();
    await this.#reading;
    while (limit >= 0 && !this.isDone) limit -= await this.#take();
    return this.isDone;
  }

  close(): void {
    this.#isClosed = true;
  }

  /**
   * Waits for data, and moves it to `into` or drops it. Bytes are counted and
   * taken in one step, so that a `skip` can't come between the two.
   */
  async #take(into?: Uint8Array): Promise<number> {
    const reader = this.#reader;
    const chunks = this.#chunks;
    if (shouldYield()) await nextTurn();
    while (true) {
      chunks?.feed(reader);
      const size = Math.min(
        chunks?.dataLeft ?? this.#left,
        reader.buffered,
        into?.length ?? Infinity,
      );
      if (size > 0 || this.isDone) {
        if (chunks) chunks.dataLeft -= size;
        else this.#left -= size;
        if (into) reader.takeInto(into, size);
        else reader.skip(size);
        if (this.isDone) this.onEnd?.();
        return size;
      }
      if (await reader.fill()) continue;
      if (this.#left === Infinity) this.#left = 0;
      else throw new HttpError(400, "The body ended early");
    }
  }
}
