import { dirname } from "node:path";
import { view } from "../_internal/base/bytes.ts";
import { Deadline } from "../_internal/base/deadline.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { framingOf } from "../_internal/http/framing.ts";
import {
  type Fields,
  HEAD_DEFAULTS,
  HeadParser,
} from "../_internal/http/head.ts";
import { killGroup } from "../_internal/base/process_group.ts";
import { ignore } from "../_internal/base/turn.ts";

/** The script is at fault. The message is for the log, not for the client. */
export class ScriptError extends Error {
  readonly status: 502 | 504;

  constructor(status: 502 | 504, message: string) {
    super(message);
    this.status = status;
  }
}

export interface ScriptHead {
  /** `undefined` if the script gave no Status field. */
  status: number | undefined;
  reason: string | undefined;
  fields: Fields;
}

/** A running script. Disposal ends it, with all that it started. */
export class ScriptProcess implements AsyncDisposable {
  readonly #child: Deno.ChildProcess;
  readonly #output: ReadableStreamDefaultReader<Uint8Array>;
  readonly #timeout: number;
  readonly #deadline = new Deadline(() =>
    this.abort(new ScriptError(504, `No output for ${this.#timeout} ms`))
  );
  readonly #stdin: WritableStreamDefaultWriter<Uint8Array>;
  #failure: unknown;
  #unread: Uint8Array | undefined;
  #isReading = false;
  #outputEnded = false;
  #isDisposed = false;

  constructor(path: string, env: Record<string, string>, timeout: number) {
    try {
      this.#child = new Deno.Command(path, {
        cwd: dirname(path),
        clearEnv: true,
        env,
        stdin: "piped",
        stdout: "piped",
        detached: true,
      }).spawn();
    } catch (error) {
      if (error instanceof Deno.errors.NotCapable) throw error;
      throw new ScriptError(502, messageOf(error));
    }
    this.#output = this.#child.stdout.getReader();
    this.#stdin = this.#child.stdin.getWriter();
    this.#timeout = timeout;
  }

  /** Feeds the script, which need not read. A body that fails ends it. */
  async feed(body: ReadableStream<Uint8Array> | undefined): Promise<void> {
    try {
      for await (const bytes of body ?? []) {
        if (!await this.#stdin.write(bytes).then(() => true, ignore)) return;
        if (this.#isReading) this.#deadline.set(this.#timeout);
      }
      await this.#stdin.close().catch(ignore);
    } catch (error) {
      this.abort(error);
    }
  }

  async readHead(): Promise<ScriptHead> {
    const parser = new HeadParser(HEAD_DEFAULTS, false);
    for (let block; (block = await this.read());) {
      const input = {
        block,
        start: 0,
        end: block.length,
        skip: (size: number) => input.start += size,
      };
      try {
        if (!parser.feed(input)) continue;
        this.#unread = view(block, input.start);
        return interpret(parser.fields);
      } catch (error) {
        throw new ScriptError(502, messageOf(error));
      }
    }
    throw new ScriptError(502, "The output ended before its head did");
  }

  async read(): Promise<Uint8Array | undefined> {
    const unread = this.#unread;
    this.#unread = undefined;
    if (unread) return unread;
    this.#isReading = true;
    this.#deadline.set(this.#timeout);
    const { value } = await this.#output.read();
    this.#isReading = false;
    this.#deadline.clear();
    if (this.#failure) throw this.#failure;
    this.#outputEnded = !value;
    return value;
  }

  /** Drops the rest of the output. That may take `timeout` in all. */
  async discard(): Promise<void> {
    const due = performance.now() + (this.#timeout || Infinity);
    while (await this.read()) {
      if (performance.now() < due) continue;
      throw new ScriptError(504, `Still running after ${this.#timeout} ms`);
    }
  }

  /** After its output has ended, waits for the script's exit code. */
  async finish(): Promise<number> {
    const { code, signal } = await this.#exit();
    if (signal) {
      throw this.#failure ?? new ScriptError(502, `Ended by ${signal}`);
    }
    return code;
  }

  abort(failure: unknown): void {
    // A body can fail after the script has ended and its process id is reused.
    if (this.#isDisposed) return;
    this.#failure ??= failure;
    killGroup(this.#child);
    this.#output.cancel().catch(ignore);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (!this.#outputEnded) this.abort(new Error("The request is over"));
    this.#stdin.abort().catch(ignore);
    await this.#exit();
    this.#isDisposed = true;
    this.#deadline.dispose();
  }

  #exit(): Promise<Deno.CommandStatus> {
    this.#deadline.set(this.#timeout);
    return this.#child.status;
  }
}

/** RFC 3875 §6.3. */
function interpret(fields: Fields): ScriptHead {
  const names = ["status", "location", "content-type"];
  if (names.every((name) => fields.get(name) === undefined)) {
    throw new Error("The head has no Content-Type, Location or Status");
  }
  if (framingOf(fields) === "chunked") {
    throw new Error(
      "A script may not send Transfer-Encoding (RFC 3875 §6.3.4)",
    );
  }
  const status = fields.get("status");
  if (status === undefined) return { status, reason: undefined, fields };
  const match = /^([2-5]\d\d)(?: +(.*))?$/.exec(status);
  if (!match) throw new Error(`Malformed Status "${status}"`);
  return { status: +match[1], reason: match[2], fields };
}
