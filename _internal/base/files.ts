/** A temporary file without a name: it is freed when it is closed, even by a crash. */
export async function openScratchFile(): Promise<Deno.FsFile> {
  const path = await Deno.makeTempFile({ prefix: "batteries-" });
  return await Deno.open(path, { read: true, write: true })
    .finally(() => Deno.remove(path));
}

/** Whether the system's temporary folder can be used without a prompt. */
export function mayUseTempFolder(): boolean {
  return (["read", "write"] as const).every((name) =>
    Deno.permissions.querySync({ name }).state === "granted"
  );
}

/** Writes all of `bytes`, which one `write` may not. */
export async function writeAll(
  file: Deno.FsFile,
  bytes: Uint8Array,
): Promise<void> {
  for (let at = 0; at < bytes.length;) {
    at += await file.write(bytes.subarray(at));
  }
}
