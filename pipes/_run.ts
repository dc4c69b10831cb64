import { printErr } from "../_internal/base/output.ts";
import { killGroup } from "../_internal/base/process_group.ts";
import { ignore, nextTurn, onAbort } from "../_internal/base/turn.ts";
import { ControlShell } from "./_control_shell.ts";
import { type Job, PIPED, prepare, STDIN, writing } from "./_paths.ts";
import { Script, SHELL } from "./_script.ts";
import { StderrTail } from "./_stderr.ts";

/** Milliseconds that stages get to end by themselves once no one reads. */
const CUT_OFF_GRACE = 500;
const PIPE_SIZE = 65536;

/** A pipeline from its start until nothing is left of it. */
export class Run {
  /** Settles when the stages have ended. */
  readonly stagesEnded: Promise<void>;
  /** Settles when the output is in place too, and temporary files are gone. */
  readonly done: Promise<void>;

  readonly #control: ControlShell;
  readonly #script: Script;
  readonly #tails: StderrTail[];
  readonly #child: Deno.ChildProcess;
  readonly #input: WritableStreamDefaultWriter<Uint8Array> | undefined;
  readonly #output: ReadableStreamBYOBReader | undefined;
  readonly #inputEnd = Promise.withResolvers<void>();
  readonly #outputEnd = Promise.withResolvers<void>();
  readonly #aborter = new AbortController();
  /** The log as it was when reading stopped. Later failures don't count. */
  #logAtCutOff: Promise<string> | undefined;
  #cuttingOff: Promise<void> | undefined;
  #block: ArrayBuffer | undefined;
  #hasEnded = false;

  static async start(job: Job): Promise<Run> {
    job.signal?.throwIfAborted();
    const control = new ControlShell();
    const tails: StderrTail[] = [];
    try {
      const script = new Script(...await prepare(control, job));
      const { fifos } = script;
      if (fifos.length) await control.call("make a FIFO", "mkfifo", ...fifos);
      job.signal?.throwIfAborted();
      for (const fifo of fifos) tails.push(new StderrTail(fifo));
      if (job.isTraced) printErr(script.describe());
      return new Run(job, control, script, tails);
    } catch (error) {
      await control.close();
      await Promise.all(tails.map((tail) => tail.finish()));
      throw error;
    }
  }

  private constructor(
    { input, output, isTraced, signal, cwd, env }: Job,
    control: ControlShell,
    script: Script,
    tails: StderrTail[],
  ) {
    this.#control = control;
    this.#script = script;
    this.#tails = tails;
    this.#child = new Deno.Command(SHELL, {
      args: ["-c", script.source(isTraced)],
      cwd,
      env,
      stdin: input === PIPED ? "piped" : input === STDIN ? "inherit" : "null",
      stdout: output === PIPED ? "piped" : "inherit",
      // In a process group of their own, even orphans of the stages can be
      // killed on abort. The price is that they can't use the terminal.
      detached: signal !== undefined,
    }).spawn();
    const pid = String(this.#child.pid);
    control.call("watch", "watch", pid, signal ? pid : "").catch(ignore);

    if (input === PIPED) this.#input = this.#child.stdin.getWriter();
    if (output !== PIPED) this.#outputEnd.resolve();
    else this.#output = this.#child.stdout.getReader({ mode: "byob" });
    if (input !== PIPED || output === PIPED) this.#inputEnd.resolve();

    const forget = onAbort(signal, () => this.abort(signal?.reason));
    this.stagesEnded = this.#checkStages();
    this.done = this.#finish(output === PIPED ? "" : output).finally(forget);
    this.done.catch(ignore);
  }

  /**
   * The next piece of output. The next call overwrites it, since allocating costs
   * more than reading. At the end it waits for the run, and rejects if it failed.
   */
  async read(limit = PIPE_SIZE): Promise<Uint8Array<ArrayBuffer> | undefined> {
    const block = this.#block ?? new ArrayBuffer(PIPE_SIZE);
    const room = new Uint8Array(block, 0, Math.min(limit, PIPE_SIZE));
    const { done, value } = await this.#output!.read(room);
    this.#block = value?.buffer;
    if (!done) return value;
    this.#outputEnd.resolve();
    await this.done;
  }

  async write(bytes: Uint8Array): Promise<void> {
    try {
      if (!this.#hasEnded) return await this.#input!.write(bytes);
    } catch (error) {
      // If the stages stopped reading, `stagesEnded` says why. Any other error
      // is ours, and the output would lack these bytes.
      const isCutOff = error instanceof Deno.errors.BrokenPipe;
      if (!isCutOff && !this.#hasEnded) this.abort(error);
    }
    // Where there is a reader, `done` waits for it, which a writer must not do.
    await this.stagesEnded.catch(() =>
      this.#output ? this.stagesEnded : this.done
    );
    if (this.#aborter.signal.aborted) await this.done;
    // Lets timers run, or a loop that writes without end could never be aborted.
    await nextTurn();
  }

  async endInput(): Promise<void> {
    await this.#input!.close().catch(ignore);
    this.#inputEnd.resolve();
  }

  /** Takes no more output. Rejects only for a failure that this did not cause. */
  cutOff(): Promise<void> {
    return this.#cuttingOff ??= this.#cutOff();
  }

  /** Ends every stage and discards the output. `done` rejects with `reason`. */
  abort(reason: unknown): void {
    if (this.#aborter.signal.aborted) return;
    this.#aborter.abort(reason);
    this.#inputEnd.resolve();
    this.#kill();
  }

  async #cutOff(): Promise<void> {
    const timer = setTimeout(() => {
      this.#saveLog();
      this.#kill();
    }, CUT_OFF_GRACE);
    try {
      // With no output left, nothing is cut off and every code counts.
      const { done } = await this.#output!.read(new Uint8Array(1));
      if (!done) await this.#saveLog();
      await this.#dropOutput();
      await this.done;
    } finally {
      clearTimeout(timer);
    }
  }

  async #saveLog(): Promise<void> {
    this.#logAtCutOff ??= this.#control.call("check the stages", "read_log");
    await this.#logAtCutOff.catch(ignore);
  }

  async #dropOutput(): Promise<void> {
    await this.#output?.cancel().catch(ignore);
    this.#outputEnd.resolve();
  }

  async #kill(): Promise<void> {
    await this.#control.call("end the stages", "end_stages")
      .catch(() => killGroup(this.#child));
    await this.#dropOutput();
  }

  async #checkStages(): Promise<void> {
    const { success, code, signal } = await this.#child.status;
    this.#hasEnded = true;
    // Not awaited: a write may be stuck on a process that outlives the stages.
    this.#input?.abort().catch(ignore);
    const unwatching = this.#control.call("check the stages", "unwatch");
    // That also ends the tails of the stages that never started.
    await unwatching.catch(ignore);
    const stderr = await Promise.all(this.#tails.map((tail) => tail.finish()));
    const log = await unwatching;
    this.#aborter.signal.throwIfAborted();
    const counted = await this.#logAtCutOff ?? log;
    const failure = this.#script.failure(counted);
    if (failure) throw this.#script.error(failure, counted, stderr);
    if (success || this.#logAtCutOff) return;
    const reason = signal
      ? `it was ended by ${signal}`
      : `its shell ended with code ${code}`;
    throw this.#script.error(reason, log, stderr);
  }

  async #finish(output: string | undefined): Promise<void> {
    try {
      await this.stagesEnded.finally(() => this.#outputEnd.promise);
      await this.#inputEnd.promise;
      this.#aborter.signal.throwIfAborted();
      if (output) await this.#control.call(writing(output), "commit");
    } finally {
      await this.#control.close();
    }
  }
}
