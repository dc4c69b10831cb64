import { Log } from "../base/log.ts";
import { type Served, serveUntilSignal as serve } from "./serve.ts";
import { readLoginFlags, readServerFlags } from "./server_flags.ts";
import type { TlsOptions } from "../socket/options.ts";

export * from "./flags.ts";
export { requirePermission } from "./serve.ts";
export * from "./user_module.ts";

export const TLS_FLAGS = {
  "tls-cert": { type: "string" },
  "tls-key": { type: "string" },
} as const;

export function parseAuth(auth?: string): ReturnType<typeof readLoginFlags> {
  return readLoginFlags({ auth });
}

export function readTlsFlags(
  flags: { "tls-cert"?: string; "tls-key"?: string },
): TlsOptions | undefined {
  return readServerFlags(flags).tls;
}

export function serveUntilSignal(
  server: Served,
  banner: string,
): Promise<void> {
  return serve(server, banner, { ...readServerFlags({}), log: new Log() });
}
