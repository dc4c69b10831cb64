/** Options for one run of a template, or in its constructor for every run. */
export interface PipelineOptions {
  /**
   * Kills every stage and all that it started, and discards the output. The run
   * rejects with the signal's reason. Stages that have a signal have no terminal.
   */
  signal?: AbortSignal;
  /**
   * The folder that the commands run in. The files that are given to `open` and
   * `copy` are still found from the program's own working folder.
   */
  cwd?: string | URL;
  /** Variables for the commands, on top of those that the program has. */
  env?: Readonly<Record<string, string>>;
}

/** Options for one stage of a template. */
export interface StageOptions {
  /**
   * The exit codes that count as success; `[0]` by default. With `[0, 1]`, a
   * `grep` may find nothing.
   */
  okCodes?: readonly number[];
}
