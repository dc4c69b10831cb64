import { toBytes } from "../_internal/base/bytes.ts";
import { DONE, ignore } from "../_internal/base/turn.ts";
import { KEEPER_SOURCE } from "./_keeper_source.ts";
import { SHELL } from "./_script.ts";
import { quote } from "./quote.ts";

const FAULTS: Record<string, [new (message: string) => Error, string]> = {
  2: [Deno.errors.NotFound, "no such file or folder"],
  13: [Deno.errors.PermissionDenied, "permission denied"],
  21: [Deno.errors.IsADirectory, "it is a folder"],
  40: [Deno.errors.FilesystemLoop, "too many symbolic links"],
};

/**
 * A shell beside a pipeline, which looks after its files and processes.
 *
 * Being a shell, it needs no permission that the stages don't need. Being a
 * process, it still cleans up when the program exits or is killed, since either
 * ends its input.
 */
export class Keeper {
  readonly #child = new Deno.Command(SHELL, {
    args: ["-s"],
    stdin: "piped",
    stdout: "piped",
    stderr: "null",
    detached: true,
  }).spawn();
  readonly #requests = this.#child.stdin.getWriter();
  readonly #replies = this.#child.stdout.getReader();
  #queue: Promise<void> = DONE;

  constructor() {
    this.#requests.write(toBytes(KEEPER_SOURCE)).catch(ignore);
  }

  /**
   * Calls a function of `KEEPER_SOURCE`, and gives what it printed. `task`
   * completes "Cannot ..." in an error.
   */
  call(task: string, ...words: string[]): Promise<string> {
    return this.#inTurn(async () => {
      const [output, code] = await this.#exchange(words.map(quote).join(" "));
      if (code === "0") return output;
      const [Fault, reason] = FAULTS[code] ?? [Error, output.trim()];
      throw new Fault(`Cannot ${task}: ${reason}`);
    });
  }

  /** Removes the temporary files, and leaves all processes be. */
  close(): Promise<void> {
    return this.#inTurn(async () => {
      await this.#requests.write(toBytes("watch\n")).catch(ignore);
      await this.#requests.close().catch(ignore);
      await this.#child.status;
      await this.#replies.cancel();
    });
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    // An idle keeper must not keep the program from ending.
    const result = this.#queue.then(() => {
      this.#child.ref();
      return work();
    }).finally(() => this.#child.unref());
    this.#queue = result.then(ignore, ignore);
    return result;
  }

  async #exchange(line: string): Promise<string[]> {
    const request = `${line} </dev/null 2>&1; printf '\\000%d\\000' $?\n`;
    await this.#requests.write(toBytes(request)).catch(ignore);
    const decoder = new TextDecoder();
    let reply = "";
    while (reply.split("\0").length < 3) {
      const { value } = await this.#replies.read();
      if (!value) return ["the shell that keeps its files has ended", "1"];
      reply += decoder.decode(value, { stream: true });
    }
    return reply.split("\0");
  }
}
