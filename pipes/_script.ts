// Turns stages into one shell script, and what that logs into an error. No I/O.

import { excerpt } from "../_internal/base/escape.ts";
import { parseStage, type Stage } from "./_stage.ts";
import { PipelineError } from "./pipeline_error.ts";
import { quote } from "./quote.ts";

export const SHELL = "/bin/sh";

/** Where a script finds its data. An end with no path is its standard stream. */
export interface Paths {
  scratch: string;
  input?: string;
  output?: string;
  /**
   * "new" or "old", for the real file, if `output` is a temporary file that a
   * stage may have as `$OUT`.
   */
  staged?: string;
  /** With "inherit", the stages get no FIFOs for their standard error. */
  stderr?: string;
}

/**
 * The step that is added where a stage wants a file and its end is a stream. The
 * option `env` may give a PATH that has only the stages' programs.
 */
const COPY = parseStage('PATH="$PATH:/bin:/usr/bin" cat', "--");

/** What the log may say of a step whose code was good. */
const FAULTS: Record<string, string> = {
  no_file: "made no file at $OUT",
  extra_file: "made a file beside $OUT, but the output is a device or a FIFO",
};

// Not every shell has `pipefail`, and it gives only one code, so each step logs
// its own `code`, and its `result` if that code is one of its okCodes. A step's
// pipes stay open until it has done so. Code 141 (SIGPIPE) was therefore caused by
// the next step only if that one is in the log already. For a signal, ksh93 and
// yash add 256 or 384 where other shells add 128.
const defineFunctions = (scratch: string) =>
  `any() { [ -e "$1" ]; }
log_end() { # step, its okCodes, the step it pipes to
  [ "$code" -gt 255 ] && code=$((code % 128 + 128))
  case ,$2, in *,"$code",*) ;; *) result=failed ;; esac
  [ "$code" = 141 ] && [ -e ${scratch}/"$3".ended ] && result=ok
  echo "$1 $code $result" >>${scratch}/log && true >${scratch}/"$1.$result" &&
    true >${scratch}/"$1".ended
} 2>/dev/null
`;

export class Script {
  readonly #steps: Stage[];
  readonly #paths: Paths;

  constructor(stages: readonly Stage[], paths: Paths) {
    const steps = stages.length > 0 ? [...stages] : [COPY];
    if (steps[0].reads === "f" && !paths.input) steps.unshift(COPY);
    if (steps.at(-1)?.writes === "f" && !paths.staged) steps.push(COPY);
    this.#steps = steps;
    this.#paths = paths;
  }

  /** The FIFO for each stage's standard error, which must have a reader. */
  get fifos(): string[] {
    return this.#steps.flatMap((_, i) => this.#fifo(i) ?? []);
  }

  /** Steps joined by pipes run together. One that needs a file waits for it. */
  source(isTraced: boolean): string {
    const { scratch } = this.#paths;
    // Bash would carry on after Ctrl-C if the stage caught it.
    let source = `trap 'exit 130' INT\n${defineFunctions(scratch)}`;
    const checks: string[] = [];
    this.#steps.forEach((step, i) => {
      const next = this.#pipesOn(i) ? i + 1 : "none";
      source += `{ ${this.#line(i, isTraced, this.#fifo(i))}
        code=$? result=ok
        ${step.writes === "f" ? this.#checkOfFile(i) : ""}
        log_end ${i} ${step.okCodes.join(",")} ${next}; }`;
      checks.push(`[ -e ${scratch}/${i}.ok ]`);
      if (this.#pipesOn(i)) source += " |\n";
      else source += `\n${checks.splice(0).join(" && ")} || exit\n`;
    });
    return source;
  }

  /** The commands with their redirections, for a person to read. */
  describe(): string {
    const joint = (i: number) => this.#pipesOn(i) ? " |\n" : "\n";
    return this.#steps.map((_, i) => this.#line(i, false) + joint(i))
      .join("").trimEnd();
  }

  /** What went wrong, if the log shows a failure. */
  failure(log: string): string | undefined {
    const ends = parseLog(log);
    const reasons = this.#steps.flatMap((step, i) => {
      const end = ends[i];
      if (!end || end.result === "ok") return [];
      const name = step === COPY ? "copying the data" : excerpt(step.command);
      return `${name} ${FAULTS[end.result] ?? `ended with code ${end.code}`}`;
    });
    return reasons.join(", ") || undefined;
  }

  /** `stderr` has the text from each of `fifos`, in order. */
  error(reason: string, log: string, stderr: string[]): PipelineError {
    const ends = parseLog(log);
    const stages = this.#steps.flatMap((step, i) =>
      step === COPY
        ? []
        : { command: step.command, code: ends[i]?.code ?? null }
    ).map((stage, i) => ({ ...stage, stderr: stderr[i] }));
    return new PipelineError(`The pipeline failed: ${reason}`, stages);
  }

  /** Sets `result` if step `i` did not make what it had to at `$OUT`. */
  #checkOfFile(i: number): string {
    const { scratch, output = "/dev/null", staged } = this.#paths;
    const file = quote(this.#target(i)!);
    const check = `[ -f ${file} ] && [ ! -h ${file} ] || result=no_file\n`;
    if (i === this.#steps.length - 1 && staged === "new") {
      // Numbered parts will do, since no old output stays in the new one's place.
      return `${check}[ ! -e ${file} ] && any ${scratch}/out/* && result=ok`;
    }
    const isForDevice = this.#steps[i + 1] === COPY &&
      !/^\/dev\/(null|stderr)$/.test(output);
    return isForDevice ? `${check}any ${file}?* && result=extra_file` : check;
  }

  #fifo(i: number): string | undefined {
    if (this.#steps[i] === COPY || this.#paths.stderr === "inherit") return;
    return `${this.#paths.scratch}/${i}.stderr`;
  }

  #pipesOn(i: number): boolean {
    return this.#steps[i].writes === "-" && this.#steps[i + 1]?.reads === "-";
  }

  /** The file that a step writes, unless it writes a stream. */
  #target(i: number): string | undefined {
    if (i === this.#steps.length - 1) return this.#paths.output;
    return this.#pipesOn(i) ? undefined : `${this.#paths.scratch}/${i}.data`;
  }

  /** In a shell of its own, no command can disturb the script around it. */
  #line(i: number, isTraced: boolean, fifo?: string): string {
    const step = this.#steps[i];
    const origin = i === 0 ? this.#paths.input : this.#target(i - 1);
    const target = this.#target(i);
    const flags = isTraced && step !== COPY ? "-xc" : "-c";
    const words = [SHELL, flags, "--", quote(step.source)];

    if (step.writes === "f") words.unshift(`OUT=${quote(target!)}`);
    if (step.reads === "f") words.unshift(`IN=${quote(origin!)}`);
    if (step.reads !== "-") words.push("</dev/null");
    else if (origin) words.push(`<${quote(origin)}`);
    if (target && step.writes !== "f") {
      words.push(target === "/dev/stderr" ? ">&2" : `>${quote(target)}`);
    }
    if (fifo) words.push(`2>${fifo}`);
    if (step.writes === "f") words.push(">&2");
    return words.join(" ");
  }
}

/** How each step ended, by its number. */
function parseLog(log: string): { code: number; result: string }[] {
  const ends = [];
  for (const [, step, code, result] of log.matchAll(/^(\d+) (\d+) (\w+)$/gm)) {
    ends[Number(step)] = { code: Number(code), result };
  }
  return ends;
}
