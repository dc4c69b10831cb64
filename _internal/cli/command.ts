// What the subcommands of the command line share.

import { pathToFileURL } from "node:url";
import { parseArgs, type ParseArgsOptionsConfig } from "node:util";
import { explain } from "../base/errors.ts";
import { excerpt } from "../base/escape.ts";
import type { TlsOptions } from "../socket/options.ts";

/** The command line itself is wrong. */
export class UsageError extends Error {}

export interface Command {
  usage: string;
  run(args: string[]): Promise<void>;
}

const SHARED_FLAGS = { quiet: { type: "boolean", short: "q" } } as const;

export const TLS_FLAGS = {
  "tls-cert": { type: "string" },
  "tls-key": { type: "string" },
} as const;

type Parsed<Flags extends ParseArgsOptionsConfig> = ReturnType<
  typeof parseArgs<
    { options: Flags & typeof SHARED_FLAGS; allowPositionals: true }
  >
>;

export function parseFlags<const Flags extends ParseArgsOptionsConfig>(
  args: string[],
  flags: Flags,
  maxPositionals: number,
): Parsed<Flags> {
  let parsed: Parsed<Flags>;
  try {
    const options = { ...flags, ...SHARED_FLAGS };
    parsed = parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    throw new UsageError((error as Error).message.split(/\.\s/)[0]);
  }
  const extra = parsed.positionals[maxPositionals];
  if (extra === undefined) return parsed;
  throw new UsageError(`Unexpected argument ${excerpt(extra)}`);
}

export function parseNumber(
  name: string,
  text: string,
  min: number,
  max: number,
): number {
  if (/^\d+$/.test(text) && +text >= min && +text <= max) return +text;
  throw new UsageError(
    `Invalid ${name} ${excerpt(text)}: expected a number from ${min} to ${max}`,
  );
}

export function parsePort(text: string): number {
  return parseNumber("port", text, 0, 65535);
}

export function parseAuth(
  text: string | undefined,
): { username: string; password: string } | undefined {
  if (text === undefined) return undefined;
  const colon = text.indexOf(":");
  if (colon < 1) throw new UsageError("Invalid --auth: expected USER:PASS");
  return { username: text.slice(0, colon), password: text.slice(colon + 1) };
}

export function readTlsFlags(
  flags: { "tls-cert"?: string; "tls-key"?: string },
): TlsOptions | undefined {
  const { "tls-cert": cert, "tls-key": key } = flags;
  if (cert === undefined && key === undefined) return undefined;
  if (cert === undefined || key === undefined) {
    throw new UsageError("--tls-cert and --tls-key go together");
  }
  try {
    // PEM readers choke on the byte-order mark that some editors add.
    const read = (path: string) => Deno.readTextFileSync(path).trimStart();
    return { cert: read(cert), key: read(key) };
  } catch (error) {
    throw explain(error, "Cannot read the certificate or its key");
  }
}

/** Prints `banner`, and serves until SIGINT or SIGTERM. A second one exits. */
export async function serveUntilSignal(
  server: { serveForever(): Promise<void>; shutdown(): Promise<void> },
  banner: string,
): Promise<void> {
  let firstSignalAt: number | undefined;
  const stop = () => {
    firstSignalAt ??= performance.now();
    // A wrapper such as npx passes on the Ctrl-C that we also got directly.
    if (performance.now() - firstSignalAt > 500) Deno.exit(1);
    server.shutdown();
  };
  const signals = ["SIGINT", "SIGTERM"] as const;
  for (const signal of signals) Deno.addSignalListener(signal, stop);
  try {
    const served = server.serveForever();
    console.log("%s", banner);
    await served;
  } finally {
    for (const signal of signals) Deno.removeSignalListener(signal, stop);
  }
}

/** Fails at the start for want of what would otherwise fail in mid-service. */
export async function requirePermission(
  descriptor: Deno.PermissionDescriptor,
  purpose: string,
): Promise<void> {
  if ((await Deno.permissions.request(descriptor)).state === "granted") return;
  throw new Error(`${purpose} needs the --allow-${descriptor.name} flag`);
}

/** Imports a module that the user named, by its path or URL. */
export async function importModule(
  name: string,
): Promise<Record<string, unknown>> {
  const isUrl = /^[a-z]{2,}:/.test(name);
  try {
    if (!isUrl) Deno.statSync(name);
    return await import(isUrl ? name : pathToFileURL(name).href);
  } catch (error) {
    throw explain(error, `Cannot load ${name}`);
  }
}
