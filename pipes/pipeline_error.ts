/** How one stage of a pipeline ended. */
export interface StageStatus {
  /** The command, as it was added to the template. */
  readonly command: string;
  /**
   * Its exit code, or 128 plus the number of the signal that ended it. `null`
   * if it never started, or the pipeline was ended before it had a code.
   */
  readonly code: number | null;
  /**
   * The last 4 KiB that it printed on standard error, read as UTF-8.
   * Empty with the option `stderr: "inherit"`.
   */
  readonly stderr: string;
}

/**
 * A pipeline failed. The message names the stages that are to blame.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { PipelineError, Template } from "@batteries/net/pipes";
 *
 * const template = new Template();
 * template.append("exit 3", ".-");
 * template.append("sort", "--");
 * const error = await template.copy("", "/dev/null").catch((error) => error);
 * assert.ok(error instanceof PipelineError);
 * assert.deepEqual(error.stages.map(({ code }) => code), [3, 0]);
 * ```
 */
export class PipelineError extends Error {
  /** Always `"PipelineError"`. */
  override name = "PipelineError";
  /** Every stage of the template in order, the successful ones included. */
  readonly stages: readonly StageStatus[];

  /** Makes an error that reports on these stages. */
  constructor(
    message: string,
    stages: readonly (Omit<StageStatus, "stderr"> & { stderr?: string })[],
  ) {
    super(message);
    this.stages = stages.map((s) => ({ ...s, stderr: s.stderr ?? "" }));
  }
}
