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
import { IS_WINDOWS } from "../_internal/base/platform.ts";
import { Condition, ignore } from "../_internal/base/turn.ts";

/**
 * The output also ends when a script is killed. One that is still running this
 * many milliseconds later has closed it on purpose, so its reply is whole.
 */
const EXIT_GRACE = 200;

/** Bytes of a body that are held for a script that works on after its reply. */
const MAX_HELD_INPUT = 16 * 1024 * 1024;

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

/**
 * A running script. Disposal ends it, with all that it started, unless it has
 * closed its output. Then it has one more `timeout` to work on.
 */
export class ScriptProcess implements AsyncDisposable {
  readonly #child: Deno.ChildProcess;
  readonly #output: ReadableStreamDefaultReader<Uint8Array>;
  readonly #timeout: number;
  readonly #deadline = new Deadline(() =>
    this.abort(
      new ScriptError(
        504,
        `${
          this.#outputEnded ? "Still running after" : "No output for"
        } ${this.#timeout} ms`,
      ),
    )
  );
  readonly #stdin: WritableStreamDefaultWriter<Uint8Array>;
  readonly #inputRoom = new Condition();
  #fed: Promise<void> | undefined;
  #failure: unknown;
  #unread: Uint8Array | undefined;
  #isReading = false;
  #outputEnded = false;
  #worksOn = false;
  #isDisposed = false;

  constructor(
    [program, ...args]: string[],
    { cwd, env, timeout }: {
      cwd: string;
      env: Record<string, string>;
      timeout: number;
    },
  ) {
    try {
      this.#child = new Deno.Command(program, {
        args,
        cwd,
        clearEnv: true,
        env,
        stdin: "piped",
        stdout: "piped",
        // On Windows it would lose the console, which batch files need.
        detached: !IS_WINDOWS,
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
  feed(body: ReadableStream<Uint8Array> | undefined): void {
    this.#fed = this.#copy(body).catch((error) => this.abort(error));
  }

  async #copy(body: ReadableStream<Uint8Array> | undefined): Promise<void> {
    let held = 0;
    let isRefused = false;
    for await (const bytes of body ?? []) {
      held += bytes.length;
      this.#stdin.write(bytes).catch(() => isRefused = true).then(() => {
        held -= bytes.length;
        if (this.#isReading) this.#deadline.set(this.#timeout);
        this.#inputRoom.notify();
      });
      while (held > (this.#worksOn ? MAX_HELD_INPUT : 0)) {
        await this.#inputRoom.changed();
      }
      if (isRefused) return;
    }
    this.#stdin.close().catch(ignore);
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

  /**
   * After the output has ended, throws if that was not the script's own doing.
   * `log` hears of a bad exit, which may come long after this has resolved.
   */
  async finish(log: (message: string) => void): Promise<void> {
    const exited = this.#exit().then(({ code, signal }) => {
      if (this.#failure) throw this.#failure;
      if (signal) throw new ScriptError(502, `Ended by ${signal}`);
      if (code !== 0) log(`Exit code ${code}`);
    });
    const grace = Promise.withResolvers<boolean>();
    const timer = setTimeout(grace.resolve, EXIT_GRACE, true);
    const isRunning = await Promise.race([exited, grace.promise])
      .finally(() => clearTimeout(timer));
    if (!isRunning || this.#failure) return await exited;
    this.#worksOn = true;
    const over = exited.catch((error) => log(messageOf(error)))
      .finally(() => this.#cleanUp());
    // The body can be read only for as long as its request lasts.
    this.#inputRoom.notify();
    await Promise.race([this.#fed, over]);
    this.#child.unref();
  }

  /** The client has gone, which matters only to a script that still writes. */
  disconnect(failure: unknown): void {
    if (!this.#outputEnded) this.abort(failure);
  }

  abort(failure: unknown): void {
    // A body can fail after the script has ended and its process id is reused.
    if (this.#isDisposed || this.#failure) return;
    this.#failure = failure;
    if (IS_WINDOWS) killTree(this.#child);
    else killGroup(this.#child);
    this.#output.cancel().catch(ignore);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#worksOn) return;
    this.disconnect(new Error("The request is over"));
    await this.#exit();
    this.#cleanUp();
  }

  #cleanUp(): void {
    this.#isDisposed = true;
    this.#stdin.abort().catch(ignore);
    this.#deadline.dispose();
  }

  #exit(): Promise<Deno.CommandStatus> {
    this.#deadline.set(this.#timeout);
    return this.#child.status;
  }
}

/** Windows has no process groups to kill, but `taskkill` finds descendants. */
async function killTree(child: Deno.ChildProcess): Promise<void> {
  const args = ["/f", "/t", "/pid", String(child.pid)];
  try {
    if (Deno.permissions.querySync({ name: "run" }).state === "granted") {
      await new Deno.Command("taskkill", { args }).output();
    }
  } catch {
    // The script itself can still be ended.
  }
  killGroup(child);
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
