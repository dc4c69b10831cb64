// A Deno child inherits neither permissions nor config, so both are passed.

import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import type { ChildPermissions, ForkingOptions } from "./forking_options.ts";

const KINDS = [
  "env",
  "ffi",
  "import",
  "net",
  "read",
  "run",
  "sys",
  "write",
] as const;

function isGranted(descriptor: Deno.PermissionDescriptor): boolean {
  const { state, partial } = Deno.permissions.querySync(descriptor);
  return state === "granted" && !partial;
}

function nearestConfig(folder: string): string | undefined {
  for (const name of ["deno.json", "deno.jsonc"]) {
    const path = join(folder, name);
    if (!isGranted({ name: "read", path })) continue;
    try {
      if (Deno.statSync(path).isFile) return path;
    } catch {
      // Not in this folder.
    }
  }
  const parent = dirname(folder);
  return parent === folder ? undefined : nearestConfig(parent);
}

function findConfig(module: URL): string | undefined {
  const nearModule = module.protocol === "file:"
    ? nearestConfig(dirname(fileURLToPath(module)))
    : undefined;
  return nearModule ?? nearestConfig(Deno.cwd());
}

/** The flags of `deno run` for a child that talks to us at `socketPath`. */
export function childFlags(
  module: URL,
  options: ForkingOptions,
  socketPath: string,
): string[] {
  const config = options.config instanceof URL
    ? fileURLToPath(options.config)
    : options.config ?? findConfig(module);
  const permissions: ChildPermissions = options.permissions ??
    Object.fromEntries(KINDS.map((name) => [name, isGranted({ name })]));
  const needed: Partial<Record<string, string>> = {
    read: socketPath,
    write: socketPath,
    net: `unix:${socketPath}`,
  };
  const grants = KINDS.flatMap((kind) => {
    const granted = permissions[kind];
    if (granted === true) return `--allow-${kind}`;
    const scopes = [...granted || [], needed[kind] ?? []].flat();
    const list = scopes.map((scope) => scope.replaceAll(",", ",,")).join(",");
    return list ? `--allow-${kind}=${list}` : [];
  });
  return [
    "--quiet",
    "--no-prompt",
    ...config ? ["--config", config] : [],
    ..."listenDatagram" in Deno ? ["--unstable-net"] : [],
    ...grants,
  ];
}
