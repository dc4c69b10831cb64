import { view } from "../_internal/base/bytes.ts";
import { Deadline } from "../_internal/base/deadline.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { killGroup } from "../_internal/base/process_group.ts";
import { IS_WINDOWS } from "../_internal/base/platform.ts";
import { Condition, ignore } from "../_internal/base/turn.ts";
import { BufferedReader } from "../_internal/socket/reader.ts";

/**
 * The output also ends when a script is killed. One that is still running this
 * many milliseconds later has closed it on purpose, so its reply is whole.
 */
const EXIT_GRACE = 200;

/** Milliseconds that a script has to clean up, between SIGTERM and SIGKILL. */
const KILL_GRACE = 2000;

/** Bytes of a body that are held for a script that has replied. */
const MAX_HELD_INPUT = 16 * 1024 * 1024;

/** Bytes of a reply that are held while the request's body is still coming. */
const MAX_HELD_OUTPUT = 1024 * 1024;

/** The script is at fault. The message is for the log, not for the client. */
export class ScriptError extends Error {
  readonly status: 502 | 504;

  constructor(status: 502 | 504, message: string) {
    super(message);
    this.status = status;
  }
}

/** Whether `work` is done within `ms`. */
async function endsWithin(
  ms: number,
  work: Promise<unknown>,
): Promise<boolean> {
  const late = Promise.withResolvers<boolean>();
  const timer = setTimeout(late.resolve, ms, false);
  return await Promise.race([work.then(() => true), late.promise])
    .finally(() => clearTimeout(timer));
}

/**
 * A running script. Disposal ends it, with all that it started, unless it has
 * closed its output. Then it has one more `timeout` to work on.
 */
export class ScriptProcess implements AsyncDisposable {
  readonly output: BufferedReader = new BufferedReader({
    read: (into) => this.#read(into),
  });

  readonly #child: Deno.ChildProcess;
  readonly #stdout: ReadableStreamDefaultReader<Uint8Array>;
  readonly #stdin: WritableStreamDefaultWriter<Uint8Array>;
  readonly #timeout: number;
  readonly #deadline = new Deadline(() => this.#abort(this.#timedOut()));
  readonly #state = new Condition();
  /** Why the script was ended, if it was. */
  #failure: unknown;
  #unread: Uint8Array | undefined;
  #inputRoom = 0;
  #isFed = false;
  #hasExited = false;
  #outputEnded = false;
  #worksOn = false;
  #killed: Promise<void> | undefined;
  #isDisposed = false;

  /** The script need not read its `body`. A body that fails ends it. */
  constructor(
    [program, ...args]: string[],
    { cwd, env, timeout, body }: {
      cwd: string;
      env: Record<string, string>;
      timeout: number;
      body: ReadableStream<Uint8Array> | undefined;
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
    this.#stdout = this.#child.stdout.getReader();
    this.#stdin = this.#child.stdin.getWriter();
    this.#timeout = timeout;
    this.#child.status.then(() => {
      this.#hasExited = true;
      this.#state.notify();
    });
    this.#feed(body).catch((error) => this.#abort(error));
  }

  async #feed(body: ReadableStream<Uint8Array> | undefined): Promise<void> {
    let held = 0;
    for await (const bytes of body ?? []) {
      held += bytes.length;
      // A write fails if the script has closed its input, as it may.
      this.#stdin.write(bytes).catch(() => this.#isFed = true).then(() => {
        held -= bytes.length;
        if (this.#deadline.due < Infinity) this.#deadline.set(this.#timeout);
        this.#state.notify();
      });
      while (held > this.#inputRoom) await this.#state.changed();
      if (this.#isFed) return;
    }
    if (!this.#failure) this.#stdin.close().catch(ignore);
    this.#isFed = true;
    this.#state.notify();
  }

  async #read(into: Uint8Array): Promise<number | null> {
    this.#deadline.set(this.#timeout);
    const bytes = this.#unread ?? (await this.#stdout.read()).value;
    this.#deadline.clear();
    this.#outputEnded = !bytes;
    if (!bytes) return null;
    const size = Math.min(bytes.length, into.length);
    into.set(view(bytes, 0, size));
    this.#unread = size < bytes.length ? view(bytes, size) : undefined;
    return size;
  }

  /** Waits until the request's body has come, or the script can do without it. */
  async awaitBody(): Promise<void> {
    const { output } = this;
    this.#inputRoom = MAX_HELD_INPUT;
    this.#state.notify();
    while (!this.#isFed && !this.#hasExited && !this.#failure) {
      if (output.buffered > MAX_HELD_OUTPUT) return;
      if (output.ended) this.#deadline.set(this.#timeout);
      const more = output.ended ? [] : [output.changed()];
      await Promise.race([this.#state.changed(), ...more]);
    }
    if (output.ended) this.#deadline.clear();
    if (this.#failure) throw this.#failure;
  }

  /** Throws for output that could not be understood. */
  readonly blame = (error: unknown): never => {
    const isCut = error instanceof Deno.errors.UnexpectedEof;
    const message = isCut ? "The output ended early" : messageOf(error);
    throw this.#failure ?? new ScriptError(502, message);
  };

  /** Drops the rest of the output. That may take `timeout` in all. */
  async discard(): Promise<void> {
    const due = performance.now() + (this.#timeout || Infinity);
    while (await this.output.read()) {
      if (performance.now() > due) throw this.#timedOut("Still running after");
    }
  }

  /**
   * After the output has ended, throws if that was not the script's own doing.
   * `log` hears of a bad exit, which may come long after this has resolved.
   */
  async finish(log: (message: string) => void): Promise<void> {
    this.#deadline.set(this.#timeout);
    const exited = this.#child.status.then(({ code, signal }) => {
      if (this.#failure) throw this.#failure;
      if (signal) throw new ScriptError(502, `Ended by ${signal}`);
      if (code !== 0) log(`Exit code ${code}`);
    });
    if (await endsWithin(EXIT_GRACE, exited) || this.#failure) {
      return await exited;
    }
    this.#worksOn = true;
    exited.catch((error) => log(messageOf(error)))
      .finally(() => this.#cleanUp());
    // The body can be read only for as long as its request lasts.
    await this.awaitBody().catch(ignore);
    if (!this.#isDisposed) this.#deadline.set(this.#timeout);
    this.#child.unref();
  }

  /** The client has gone, which matters only to a script that still writes. */
  disconnect(failure: unknown): void {
    if (!this.#outputEnded) this.#abort(failure);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#worksOn) return;
    this.disconnect(new Error("The request is over"));
    this.#deadline.set(this.#timeout);
    await this.#child.status;
    await this.#cleanUp();
  }

  #timedOut(
    what = this.#outputEnded ? "Still running after" : "No output for",
  ): ScriptError {
    return new ScriptError(504, `${what} ${this.#timeout} ms`);
  }

  #abort(failure: unknown): void {
    // A body can fail after the script has ended and its process id is reused.
    if (this.#isDisposed || this.#failure) return;
    this.#failure = failure;
    this.output.dispose(failure);
    this.#state.notify();
    this.#killed = this.#kill();
  }

  /** Its output stays open meanwhile, so that a last word draws no SIGPIPE. */
  async #kill(): Promise<void> {
    const child = this.#child;
    if (IS_WINDOWS) await killTree(child);
    else {
      killGroup(child, "SIGTERM");
      await endsWithin(KILL_GRACE, Promise.all([child.status, this.#drain()]));
    }
    killGroup(child);
    await Promise.allSettled([child.status, this.#stdout.cancel()]);
  }

  async #drain(): Promise<void> {
    while (!(await this.#stdout.read()).done);
  }

  async #cleanUp(): Promise<void> {
    this.#isDisposed = true;
    await this.#killed;
    this.#stdin.abort().catch(ignore);
    this.output.dispose();
    this.#deadline.dispose();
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
}
