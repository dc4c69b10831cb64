/** Kills a child, and all that it started if it was spawned `detached`. */
export function killGroup(child: Deno.ChildProcess): void {
  try {
    // `Deno.kill` would prompt where only some programs may be run.
    const mayKill = Deno.permissions.querySync({ name: "run" });
    if (mayKill.state === "granted") Deno.kill(-child.pid, "SIGKILL");
  } catch {
    // There is no such group, or not any more.
  }
  try {
    child.kill("SIGKILL");
  } catch {
    // It has exited.
  }
}
