// The console throws when its file can't be written, as on a full disk or a
// closed pipe. A server must go on all the same, so it prints through these.

/** Prints a line to standard output. Never throws. */
export function print(line: string): void {
  try {
    console.log("%s", line);
  } catch {
    // There is nowhere to say so.
  }
}

/** Prints a line to standard error. Never throws. */
export function printErr(line: string): void {
  try {
    console.error("%s", line);
  } catch {
    // There is nowhere to say so.
  }
}
