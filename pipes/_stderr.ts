import { concat, utf8 } from "../_internal/base/bytes.ts";
import { ignore } from "../_internal/base/turn.ts";
import { SHELL } from "./_script.ts";

/** How many bytes are kept of the end of a stage's standard error. */
const TAIL_SIZE = 4096;
/** Milliseconds to wait for a background process that holds it open. */
const END_TIMEOUT = 1000;

// `tee` copies the FIFO to the program's standard error, and to descriptor 3,
// which the program reads. If one of the two can't be written, it goes on with
// the other. It outlives the program for as long as the FIFO has a writer.
export const TEE_SOURCE = `trap '' PIPE
exec tee /dev/fd/3 3>&1 >&2 2>/dev/null <"$1"`;

/** Passes on what a stage writes to a FIFO as it comes, and keeps the end of it. */
export class StderrTail {
  readonly #child: Deno.ChildProcess;
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  readonly #collecting: Promise<void>;
  #tail = new Uint8Array(0);

  constructor(fifo: string) {
    this.#child = new Deno.Command(SHELL, {
      args: ["-c", TEE_SOURCE, "sh", fifo],
      stdin: "null",
      stdout: "piped",
      // Ctrl-C must not end it, since a stage may answer that with a message.
      detached: true,
    }).spawn();
    this.#reader = this.#child.stdout.getReader();
    this.#collecting = this.#collect().catch(ignore);
  }

  /** Gives the end of the text. Call it once the stage has ended. */
  async finish(): Promise<string> {
    const late = Promise.withResolvers<void>();
    const timer = setTimeout(late.resolve, END_TIMEOUT);
    await Promise.race([this.#collecting, late.promise]);
    clearTimeout(timer);
    this.#child.unref();
    await this.#reader.cancel().catch(ignore);
    // The cut may have fallen inside a character.
    const start = this.#tail.findIndex((byte) => (byte & 0xc0) !== 0x80);
    return utf8(this.#tail.subarray(Math.max(start, 0)));
  }

  async #collect(): Promise<void> {
    while (true) {
      const { value } = await this.#reader.read();
      if (!value) break;
      this.#tail = concat([this.#tail, value.subarray(-TAIL_SIZE)])
        .subarray(-TAIL_SIZE);
    }
    await this.#child.status;
  }
}
