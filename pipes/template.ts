import { requireUnix } from "../_internal/base/platform.ts";
import { type End, PIPED, toPath } from "./_paths.ts";
import { type Job, Run } from "./_run.ts";
import { type Settings, settingsOf } from "./_settings.ts";
import {
  checkOrder,
  checkReadable,
  checkWritable,
  parseStage,
  type Stage,
} from "./_stage.ts";
import { pairOf, readerOf, type StreamPair, writerOf } from "./_streams.ts";
import type { PipelineOptions, StageOptions } from "./options.ts";
import type { PipelineReader, PipelineWriter } from "./pipeline_file.ts";

/**
 * How a stage takes its input, then how it gives its output: `-` is the
 * standard stream, `f` is the file named by `$IN` or `$OUT`, and `.` is none.
 */
export type StageKind = `${"-" | "f" | "."}${"-" | "f" | "."}`;

/**
 * A list of `/bin/sh` commands that data flows through. It can be run any
 * number of times, also at once; a change affects only later runs.
 *
 * @example
 * ```ts
 * import { Template } from "@batteries/net/pipes";
 *
 * const template = new Template();
 * template.append("tr a-z A-Z", "--");
 *
 * const file = await template.open("loud.txt", "w");
 * await file.write("hello world");
 * await file.close();
 *
 * const loud = new Blob(["hello"]).stream().pipeThrough(template);
 * console.log(await new Response(loud).text());
 * ```
 */
export class Template {
  readonly #settings: Settings;
  #stages: readonly Stage[] = [];
  #isTraced = false;
  /** The streams of which only one has been handed out so far. */
  #half: { pair: StreamPair; taken: keyof StreamPair } | undefined;

  /**
   * Makes a template with no stages, which passes data on unchanged. Throws
   * `Deno.errors.NotSupported` on Windows.
   */
  constructor(options: PipelineOptions = {}) {
    requireUnix("The pipes module");
    this.#settings = settingsOf(options);
  }

  /** Adds a stage at the end. Throws if it can't stand there. */
  append(command: string, kind: StageKind, options: StageOptions = {}): void {
    const stage = parseStage(command, kind, options);
    checkOrder(this.#stages.at(-1), stage);
    this.#change([...this.#stages, stage]);
  }

  /** Adds a stage at the start. Throws if it can't stand there. */
  prepend(command: string, kind: StageKind, options: StageOptions = {}): void {
    const stage = parseStage(command, kind, options);
    checkOrder(stage, this.#stages[0]);
    this.#change([stage, ...this.#stages]);
  }

  /** Removes all stages, and turns debugging off. */
  reset(): void {
    this.#change([], false);
  }

  /** Makes an independent template with the same stages and settings. */
  clone(): Template {
    const clone = new Template(this.#settings);
    clone.#change(this.#stages, this.#isTraced);
    return clone;
  }

  /** Whether to print each pipeline, and trace its stages, on standard error. */
  debug(flag: boolean): void {
    this.#change(this.#stages, flag);
  }

  /** Reads `file` through the pipeline. A first stage with no input ignores it. */
  open(
    file: string | URL,
    mode: "r",
    options?: PipelineOptions,
  ): Promise<PipelineReader>;
  /**
   * Writes `file` through the pipeline. It changes only when it is closed and
   * every stage has succeeded. A last stage with no output ignores it.
   */
  open(
    file: string | URL,
    mode: "w",
    options?: PipelineOptions,
  ): Promise<PipelineWriter>;
  async open(
    file: string | URL,
    mode: "r" | "w",
    options: PipelineOptions = {},
  ): Promise<PipelineReader | PipelineWriter> {
    if (mode === "r") {
      checkReadable(this.#stages);
      const job = this.#job(this.#input(file), PIPED, options);
      return readerOf(await Run.start(job));
    }
    if (mode === "w") {
      checkWritable(this.#stages);
      const job = this.#job(PIPED, this.#output(file), options);
      return writerOf(await Run.start(job));
    }
    throw new TypeError(
      `Invalid mode ${Deno.inspect(mode)}: expected "r" or "w"`,
    );
  }

  /**
   * Sends one file through the pipeline into another, or into itself. If a stage
   * fails, it rejects with a `PipelineError` and leaves `outfile` as it was.
   */
  async copy(
    infile: string | URL,
    outfile: string | URL,
    options: PipelineOptions = {},
  ): Promise<void> {
    const job = this.#job(this.#input(infile), this.#output(outfile), options);
    const run = await Run.start(job);
    await run.done;
  }

  /**
   * The output of a run, for `pipeThrough`. Once both this and `writable` have
   * been taken, the next two belong to a new run.
   */
  get readable(): ReadableStream<Uint8Array<ArrayBuffer>> {
    return this.#take("readable").readable;
  }

  /** The input of the run whose output is `readable`. */
  get writable(): WritableStream<Uint8Array | string> {
    return this.#take("writable").writable;
  }

  #take(side: keyof StreamPair): StreamPair {
    if (this.#half) {
      const { pair, taken } = this.#half;
      if (side !== taken) this.#half = undefined;
      return pair;
    }
    checkWritable(this.#stages);
    checkReadable(this.#stages);
    const job = this.#job(PIPED, PIPED, {});
    this.#half = { pair: pairOf(() => Run.start(job)), taken: side };
    return this.#half.pair;
  }

  #change(stages: readonly Stage[], isTraced = this.#isTraced): void {
    this.#stages = stages;
    this.#isTraced = isTraced;
    this.#half = undefined;
  }

  #input(file: string | URL): End {
    return this.#stages[0]?.reads === "." ? undefined : toPath(file);
  }

  #output(file: string | URL): End {
    return this.#stages.at(-1)?.writes === "." ? undefined : toPath(file);
  }

  #job(input: End, output: End, options: PipelineOptions): Job {
    const settings = settingsOf(options, this.#settings);
    const isTraced = this.#isTraced;
    return { stages: this.#stages, input, output, isTraced, ...settings };
  }
}
