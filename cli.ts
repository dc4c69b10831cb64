/**
 * The `batteries` command: `http`, `smtpd`, `xmlrpc` and `tracker`.
 *
 * ```sh
 * batteries http 8000 --directory public
 * ```
 *
 * @module
 */

import { type Command, UsageError } from "./_internal/cli/command.ts";
import { messageOf } from "./_internal/base/errors.ts";
import { escapeControls, excerpt } from "./_internal/base/escape.ts";
import { VERSION } from "./_internal/base/version.ts";

const USAGE = `Usage: batteries COMMAND [OPTIONS]

  http      serve a folder
  smtpd     receive mail, and print, store or relay it
  xmlrpc    serve a module's functions, or call a method
  tracker   run a BitTorrent tracker

"batteries COMMAND --help" lists a command's options.`;

const COMMANDS = new Map<string, () => Promise<Command>>([
  ["http", () => import("./http_server/cli.ts")],
  ["smtpd", () => import("./smtpd/cli.ts")],
  ["xmlrpc", () => import("./xmlrpc/cli.ts")],
  ["tracker", () => import("./tracker/cli.ts")],
]);

const isHelp = (arg: string): boolean => arg === "--help" || arg === "-h";

async function run([name, ...args]: string[]): Promise<void> {
  if (name === undefined) throw new UsageError("Name a command");
  if (isHelp(name)) return console.log(USAGE);
  if (name === "--version") return console.log(VERSION);
  const command = await COMMANDS.get(name)?.();
  if (!command) throw new UsageError(`Unknown command ${excerpt(name)}`);
  const end = args.includes("--") ? args.indexOf("--") : args.length;
  if (args.slice(0, end).some(isHelp)) console.log(command.usage);
  else await command.run(args);
}

if (import.meta.main) {
  try {
    await run(Deno.args);
  } catch (error) {
    const isUsage = error instanceof UsageError;
    const topic = COMMANDS.has(Deno.args[0]) ? `${Deno.args[0]} ` : "";
    const hint = isUsage ? ` (see "batteries ${topic}--help")` : "";
    const cause = messageOf(error).replace(/\s*\n\s*/g, " ");
    console.error("batteries: %s", escapeControls(cause) + hint);
    Deno.exit(isUsage ? 2 : 1);
  }
}
