import { toBytes } from "../_internal/base/bytes.ts";
import { DONE, ignore } from "../_internal/base/turn.ts";
import { CONTROL_FUNCTIONS } from "./_control_functions.ts";
import { SHELL } from "./_script.ts";
import { quote } from "./quote.ts";

const ERRORS: Record<string, [new (message: string) => Error, string]> = {
  2: [Deno.errors.NotFound, "no such file or folder"],
  13: [Deno.errors.PermissionDenied, "permission denied"],
  20: [Deno.errors.NotADirectory, "it is not a folder"],
  21: [Deno.errors.IsADirectory, "it is a folder"],
  40: [Deno.errors.FilesystemLoop, "too many symbolic links"],
};

/**
 * A second shell, which prepares a pipeline's files, kills its stages and cleans
 * up. Deno's file API would need read and write permissions for that. The shell
 * also cleans up after a program that is killed, because its input then ends.
 */
export class ControlShell {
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
    this.#requests.write(toBytes(CONTROL_FUNCTIONS)).catch(ignore);
  }

  /**
   * Calls a shell function of `CONTROL_FUNCTIONS`, and gives what it printed. If
   * it fails, the error reads "Cannot `task`: ...".
   */
  call(task: string, ...words: string[]): Promise<string> {
    return this.#enqueue(async () => {
      const [output, code] = await this.#exchange(words.map(quote).join(" "));
      if (code === "0") return output;
      const [Class, reason] = ERRORS[code] ?? [Error, output.trim()];
      throw new Class(`Cannot ${task}: ${reason}`);
    });
  }

  /** Removes the temporary files, and ends this shell but no other process. */
  close(): Promise<void> {
    return this.#enqueue(async () => {
      await this.#requests.write(toBytes("pid= group=\n")).catch(ignore);
      await this.#requests.close().catch(ignore);
      await this.#child.status;
      await this.#replies.cancel();
    });
  }

  #enqueue<T>(work: () => Promise<T>): Promise<T> {
    // An idle shell must not keep the program from ending.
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
      if (!value) return ["the shell that manages its files has ended", "1"];
      reply += decoder.decode(value, { stream: true });
    }
    return reply.split("\0");
  }
}
