// The life of a server that was started from the command line.

import { messageOf } from "../base/errors.ts";
import { getBuiltinModule } from "../base/builtin.ts";
import { formatJson } from "../base/log.ts";
import { print } from "../base/output.ts";
import { IS_WINDOWS } from "../base/platform.ts";
import { DONE } from "../base/turn.ts";
import type { TlsOptions } from "../socket/options.ts";
import type { ServerSettings } from "./server_flags.ts";

export interface Served {
  serveForever(): Promise<void>;
  shutdown(): Promise<void>;
  replaceCertificate?(tls: TlsOptions): void | Promise<void>;
}

export interface ServeOptions extends ServerSettings {
  /** What else to read again on SIGHUP. If it throws, it must change nothing. */
  reload?(): void | Promise<void>;
}

const STOP_SIGNALS: Deno.Signal[] = IS_WINDOWS
  ? ["SIGINT", "SIGBREAK"]
  : ["SIGINT", "SIGTERM"];

/** A wrapper such as npx passes on the Ctrl-C that we also got directly. */
const ECHO_TIME = 500;

/** Whether the output goes to a terminal, or into a pipeline that was typed at one. */
function hasTerminal(): boolean {
  if (Deno.stdout.isTerminal() || Deno.stderr.isTerminal()) return true;
  return Deno.stdin.isTerminal() &&
    getBuiltinModule("node:fs").fstatSync(1).isFIFO();
}

async function reloadAll(server: Served, options: ServeOptions): Promise<void> {
  const { log, rereadTls, reload } = options;
  try {
    if (rereadTls) {
      await server.replaceCertificate!(rereadTls());
      log.info("Reloaded the certificate");
    }
  } catch (error) {
    log.warn(`Keeping the old certificate: ${messageOf(error)}`);
  }
  await Promise.try(() => reload?.()).catch(log.warn);
}

/**
 * Prints `banner`, and serves until a signal says to stop. A second one exits.
 * SIGHUP reloads, unless it comes because the terminal has gone, which is a stop.
 * Under `nohup` no stream is a terminal, so there it never is one.
 */
export async function serveUntilSignal(
  server: Served,
  banner: string,
  options: ServeOptions,
): Promise<void> {
  const hadTerminal = !IS_WINDOWS && hasTerminal();
  let firstSignalAt: number | undefined;
  let reloading = DONE;
  const stop = () => {
    firstSignalAt ??= performance.now();
    if (performance.now() - firstSignalAt > ECHO_TIME) Deno.exit(1);
    server.shutdown();
  };
  const hangUp = () => {
    if (hadTerminal && !hasTerminal()) server.shutdown();
    else reloading = reloading.then(() => reloadAll(server, options));
  };
  const listeners = new Map(STOP_SIGNALS.map((signal) => [signal, stop]));
  if (!IS_WINDOWS) listeners.set("SIGHUP", hangUp);
  // They stay until the process exits: a command may still have data to save.
  for (const [signal, listener] of listeners) {
    Deno.addSignalListener(signal, listener);
  }
  const served = server.serveForever();
  const { fingerprint, log } = options;
  if (log.format === "json") {
    print(formatJson({ message: banner, fingerprint }));
  } else {
    print(banner);
    if (fingerprint) print(`Certificate fingerprint (SHA-256): ${fingerprint}`);
  }
  await served;
  await reloading;
}

/** Fails at the start, and not during a request, if a permission is missing. */
export async function requirePermission(
  descriptor: Deno.PermissionDescriptor,
  purpose: string,
): Promise<void> {
  if ((await Deno.permissions.request(descriptor)).state === "granted") return;
  throw new Error(`${purpose} needs the --allow-${descriptor.name} flag`);
}
