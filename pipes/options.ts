/** Options for one run of a template, or in its constructor for every run. */
export interface PipelineOptions {
  /**
   * Kills every stage and all that it started, and discards the output. The run
   * rejects with the signal's reason. Stages that have a signal have no terminal.
   * They can't prompt there, and Ctrl-C ends them only by ending the program.
   */
  signal?: AbortSignal;
  /**
   * The folder that the commands run in; by default the program's own working
   * folder. The files that are given to `open` and `copy` are always found from there.
   */
  cwd?: string | URL;
  /**
   * Variables for the commands, on top of those that the program has. A run's add
   * to the template's.
   */
  env?: Readonly<Record<string, string>>;
  /**
   * With `"inherit"`, the commands get the program's own standard error, so they
   * can prompt and show progress on a terminal, and `StageStatus.stderr` is
   * empty. By default it is `"piped"`: the text is passed on, and its end kept.
   */
  stderr?: "piped" | "inherit";
}

/** Options for one stage of a template. */
export interface StageOptions {
  /**
   * The exit codes that count as success; `[0]` by default. With `[0, 1]`, a
   * `grep` may find nothing.
   */
  okCodes?: readonly number[];
  /**
   * Starts `$OUT` as a copy of the output file, if that exists, for a command
   * that adds to it or edits it. Only for the last stage; `false` by default. The
   * run fails if something else changes the file meanwhile.
   */
  update?: boolean;
}
