// A Deno child inherits neither permissions nor config, so both are passed.

import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import {
  checked,
  count,
  OptionTable,
  protective,
} from "../_internal/base/options.ts";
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

const FILE = checked(
  "a path or a URL",
  (value) => typeof value === "string" || value instanceof URL,
);
const GRANT = protective(
  checked(
    "true, false or a list",
    (value) => typeof value === "boolean" || Array.isArray(value),
  ),
);

export const FORKING_OPTIONS = new OptionTable(
  "the options of a forking server",
  {
    maxChildren: count(40),
    config: FILE,
    importMap: FILE,
    permissions: protective(
      new OptionTable(
        "permissions",
        Object.fromEntries(KINDS.map((kind) => [kind, GRANT])),
      ).nested(),
    ),
  },
);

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

function pathOf(file: string | URL | undefined): string | undefined {
  const isFileUrl = file instanceof URL && file.protocol === "file:";
  return isFileUrl ? fileURLToPath(file) : file?.toString();
}

/** The flags of `deno run` for a child that talks to us at `socketPath`. */
export function childFlags(
  module: URL,
  options: ForkingOptions,
  socketPath: string,
): string[] {
  const config = pathOf(options.config) ?? findConfig(module);
  const importMap = pathOf(options.importMap);
  const permissions: ChildPermissions = options.permissions ??
    Object.fromEntries(KINDS.map((name) => [name, isGranted({ name })]));
  const needed: Partial<Record<string, string>> = {
    read: dirname(socketPath),
    write: dirname(socketPath),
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
    ...importMap ? ["--import-map", importMap] : [],
    ..."listenDatagram" in Deno ? ["--unstable-net"] : [],
    ...grants,
  ];
}
