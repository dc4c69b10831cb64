/** Signals a child, and all that it started if it was spawned `detached`. */
export function killGroup(
  child: Deno.ChildProcess,
  signal: Deno.Signal = "SIGKILL",
): void {
  try {
    // `Deno.kill` would prompt where only some programs may be run.
    const mayKill = Deno.permissions.querySync({ name: "run" });
    if (mayKill.state === "granted") return Deno.kill(-child.pid, signal);
  } catch {
    // There is no such group, or not any more.
  }
  try {
    child.kill(signal);
  } catch {
    // It has exited.
  }
}
