// Turns stages into one shell script, and what that logs into an error. No I/O.

import { excerpt } from "../_internal/base/escape.ts";
import type { Stage } from "./_stage.ts";
import { PipelineError } from "./pipeline_error.ts";
import { quote } from "./quote.ts";

export const SHELL = "/bin/sh";

/** Where a script finds its data. An end with no path is its standard stream. */
export interface Paths {
  scratch: string;
  input?: string;
  output?: string;
  /** Whether `output` is a temporary file, which a stage may have as `$OUT`. */
  isStaged: boolean;
}

/** The step that is added where a stage wants a file and its end is a stream. */
const COPY: Stage = {
  // The option `env` may give a PATH that has only the stages' programs.
  command: 'PATH="$PATH:/bin:/usr/bin" cat',
  reads: "-",
  writes: "-",
  okCodes: [0],
};

// Not every shell has `pipefail`, and it gives only one code, so each step logs
// its own. A step's pipes stay open until it has done so. Code 141 (SIGPIPE) was
// therefore caused by the next step only if that one is in the log already.
function defineLogEnd(scratch: string): string {
  return `log_end() { # step, code, its okCodes, the step it pipes to, $OUT
  # For a signal, ksh93 and yash add 256 or 384 where other shells add 128.
  [ "$2" -gt 255 ] && set -- "$1" $(($2 % 128 + 128)) "$3" "$4" "$5"
  case ,$3, in
    *,"$2",*)
      if [ "$5" ] && { [ ! -f "$5" ] || [ -h "$5" ]; }; then
        set -- "$1" "$2" no_file
      else
        set -- "$1" "$2" ok
      fi ;;
    *)
      if [ "$2" = 141 ] && [ -e ${scratch}/"$4".ended ]; then
        set -- "$1" "$2" ok
      else
        set -- "$1" "$2" failed
      fi ;;
  esac
  echo "$@" >>${scratch}/log && true >${scratch}/"$1.$3" &&
    true >${scratch}/"$1".ended
} 2>/dev/null
`;
}

export class Script {
  readonly #steps: Stage[];
  readonly #paths: Paths;

  constructor(stages: readonly Stage[], paths: Paths) {
    const steps = stages.length > 0 ? [...stages] : [COPY];
    if (steps[0].reads === "f" && !paths.input) steps.unshift(COPY);
    if (steps.at(-1)?.writes === "f" && !paths.isStaged) steps.push(COPY);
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
    let source = `trap 'exit 130' INT\n${defineLogEnd(scratch)}`;
    let checks: string[] = [];
    this.#steps.forEach((step, i) => {
      const next = this.#pipesOn(i) ? i + 1 : "none";
      const made = step.writes === "f" ? quote(this.#target(i)!) : "";
      source += `{ ${this.#line(i, isTraced, this.#fifo(i))}; ` +
        `log_end ${i} $? ${step.okCodes.join(",")} ${next} ${made}; }`;
      checks.push(`[ -e ${scratch}/${i}.ok ]`);
      if (this.#pipesOn(i)) source += " |\n";
      else {
        source += `\n${checks.join(" && ")} || exit\n`;
        checks = [];
      }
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
      const end = ends.get(i);
      if (!end || end.result === "ok") return [];
      const name = step === COPY ? "copying the data" : excerpt(step.command);
      return end.result === "no_file"
        ? `${name} made no file at $OUT`
        : `${name} ended with code ${end.code}`;
    });
    return reasons.join(", ") || undefined;
  }

  /** `stderr` has the text from each of `fifos`, in order. */
  error(reason: string, log: string, stderr: string[]): PipelineError {
    const ends = parseLog(log);
    const stages = this.#steps.flatMap((step, i) =>
      step === COPY
        ? []
        : { command: step.command, code: ends.get(i)?.code ?? null }
    ).map((stage, i) => ({ ...stage, stderr: stderr[i] }));
    return new PipelineError(`The pipeline failed: ${reason}`, stages);
  }

  #fifo(i: number): string | undefined {
    if (this.#steps[i] !== COPY) return `${this.#paths.scratch}/${i}.stderr`;
  }

  #pipesOn(i: number): boolean {
    return this.#steps[i].writes === "-" && this.#steps[i + 1]?.reads === "-";
  }

  /** The file that a step reads, unless it reads a stream. */
  #origin(i: number): string | undefined {
    return i === 0 ? this.#paths.input : this.#target(i - 1);
  }

  /** The file that a step writes, unless it writes a stream. */
  #target(i: number): string | undefined {
    if (i === this.#steps.length - 1) return this.#paths.output;
    return this.#pipesOn(i) ? undefined : `${this.#paths.scratch}/${i}.data`;
  }

  /** In a shell of its own, no command can disturb the script around it. */
  #line(i: number, isTraced: boolean, fifo?: string): string {
    const step = this.#steps[i];
    const origin = this.#origin(i);
    const target = this.#target(i);
    const flags = isTraced && step !== COPY ? "-xc" : "-c";
    const words = [SHELL, flags, "--", quote(step.command)];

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

function parseLog(log: string): Map<number, { code: number; result: string }> {
  return new Map(
    log.matchAll(/^(\d+) (\d+) (\w+)$/gm).map((
      [, step, code, result],
    ) => [Number(step), { code: Number(code), result }]),
  );
}
