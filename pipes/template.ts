import { requireUnix } from "../_internal/base/platform.ts";
import { checkOrder, checkReadable, checkWritable } from "./_flow.ts";
import { type End, type Job, PIPED } from "./_paths.ts";
import { Run } from "./_run.ts";
import { invalid, type Settings, settingsOf, toPath } from "./_settings.ts";
import { parseStage, type Stage } from "./_stage.ts";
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
 * import assert from "node:assert/strict";
 * import { Template } from "@batteries/net/pipes";
 *
 * const template = new Template();
 * template.append("tr a-z A-Z", "--");
 *
 * const loud = new Blob(["hello"]).stream().pipeThrough(template);
 * assert.equal(await new Response(loud).text(), "HELLO");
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

  /**
   * Adds a stage at the end. Throws a `TypeError` if it can't stand there.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { Template } from "@batteries/net/pipes";
   *
   * const template = new Template();
   * template.append("echo apple", ".-");
   * template.append("grep -c pear", "--", { okCodes: [0, 1] });
   * await using file = await template.open("", "r");
   * assert.equal(await file.text(), "0\n");
   * ```
   */
  append(command: string, kind: StageKind, options: StageOptions = {}): void {
    const stage = parseStage(command, kind, options);
    checkOrder(this.#stages.at(-1), stage);
    this.#change([...this.#stages, stage]);
  }

  /**
   * Adds a stage at the start. Throws a `TypeError` if it can't stand there.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { Template } from "@batteries/net/pipes";
   *
   * const template = new Template();
   * template.append("sort -r", "--");
   * template.prepend("seq 3", ".-");
   * await using file = await template.open("", "r");
   * assert.equal(await file.text(), "3\n2\n1\n");
   * ```
   */
  prepend(command: string, kind: StageKind, options: StageOptions = {}): void {
    const stage = parseStage(command, kind, options);
    checkOrder(stage, this.#stages[0]);
    this.#change([stage, ...this.#stages]);
  }

  /**
   * Removes all stages, and turns debugging off. The constructor's options stay.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { Template } from "@batteries/net/pipes";
   *
   * const template = new Template();
   * template.append("false", "--");
   * template.reset();
   * const same = new Blob(["text"]).stream().pipeThrough(template);
   * assert.equal(await new Response(same).text(), "text");
   * ```
   */
  reset(): void {
    this.#change([], false);
  }

  /**
   * Makes an independent template with the same stages and settings.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { Template } from "@batteries/net/pipes";
   *
   * const template = new Template();
   * template.append("echo hello", ".-");
   * const loud = template.clone();
   * loud.append("tr a-z A-Z", "--");
   * assert.equal(await (await loud.open("", "r")).text(), "HELLO\n");
   * assert.equal(await (await template.open("", "r")).text(), "hello\n");
   * ```
   */
  clone(): Template {
    const clone = new Template(this.#settings);
    clone.#change(this.#stages, this.#isTraced);
    return clone;
  }

  /**
   * Whether to print each pipeline, and trace its stages, on standard error.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { Template } from "@batteries/net/pipes";
   *
   * const template = new Template();
   * template.append("exit $((1 + 2))", "..");
   * template.debug(true);
   * const error = await template.copy("", "").catch((error) => error);
   * assert.match(error.stages[0].stderr, /\+ exit 3/);
   * ```
   */
  debug(flag: boolean): void {
    this.#change(this.#stages, flag);
  }

  /**
   * Reads `file` through the pipeline. A first stage with no input ignores it.
   * It may also be a device, a FIFO or `/dev/stdin`, or a folder if the first
   * stage takes it as `$IN`.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { Template } from "@batteries/net/pipes";
   *
   * const template = new Template();
   * template.append("head -c 3", "--");
   * await using file = await template.open("/dev/zero", "r");
   * assert.deepEqual(await file.bytes(), new Uint8Array(3));
   * ```
   */
  open(
    file: string | URL,
    mode: "r",
    options?: PipelineOptions,
  ): Promise<PipelineReader>;
  /**
   * Writes `file` through the pipeline. It changes only when it is closed and
   * every stage has succeeded. A last stage with no output ignores it.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { Template } from "@batteries/net/pipes";
   *
   * const path = await Deno.makeTempFile();
   * const template = new Template();
   * template.append("tr a-z A-Z", "--");
   * const file = await template.open(path, "w");
   * await file.write("hello");
   * await file.close();
   * assert.equal(await Deno.readTextFile(path), "HELLO");
   * await Deno.remove(path);
   * ```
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
    throw invalid("mode", mode, '"r" or "w"');
  }

  /**
   * Sends one file through the pipeline into another, or into itself. If a stage
   * fails, it rejects with a `PipelineError` and leaves `outfile` as it was.
   *
   * A new or ordinary output is replaced in one step, by a rename. Its mode and
   * owner are kept, but ACLs and extended attributes are not. For a symbolic link,
   * the file that it leads to is written. A file is overwritten in place if it has
   * hard links, its folder can't be written, or its owner can't be kept; if that
   * fails, the error says where the output was left.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { Template } from "@batteries/net/pipes";
   *
   * const path = await Deno.makeTempFile();
   * await Deno.writeTextFile(path, "b\na\n");
   * const template = new Template();
   * template.append("sort -o $OUT $IN", "ff");
   * await template.copy(path, path);
   * assert.equal(await Deno.readTextFile(path), "a\nb\n");
   * await Deno.remove(path);
   * ```
   */
  async copy(
    infile: string | URL,
    outfile: string | URL,
    options: PipelineOptions = {},
  ): Promise<void> {
    const job = this.#job(this.#input(infile), this.#output(outfile), options);
    await (await Run.start(job)).done;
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
