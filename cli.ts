/**
 * The `batteries` command: `http`, `smtpd`, `inbox`, `xmlrpc` and `tracker`.
 *
 * ```sh
 * batteries http 8000 --directory public
 * ```
 *
 * @module
 */

import { nearest, UsageError } from "./_internal/cli/flags.ts";
import { print, printErr } from "./_internal/base/output.ts";
import { messageOf } from "./_internal/base/errors.ts";
import { escapeControls, excerpt } from "./_internal/base/escape.ts";
import { VERSION } from "./_internal/base/version.ts";

const USAGE = `Usage: batteries COMMAND [OPTIONS]

  http      serve a folder
  smtpd     receive mail, and print, store or relay it
  inbox     receive mail, and show it on a web page
  xmlrpc    serve a module's functions, or call a method
  tracker   run a BitTorrent tracker

"batteries help COMMAND" lists a command's options, and "batteries -V" prints the
version.`;

interface Command {
  usage: string;
  run(args: string[]): Promise<void>;
}

const COMMANDS = new Map<string, () => Promise<Command>>([
  ["http", () => import("./http_server/cli.ts")],
  ["smtpd", () => import("./smtpd/cli.ts")],
  ["inbox", () => import("./inbox/cli.ts")],
  ["xmlrpc", () => import("./xmlrpc/cli.ts")],
  ["tracker", () => import("./tracker/cli.ts")],
]);

const isHelp = (arg: string): boolean => arg === "--help" || arg === "-h";
const isVersion = (arg: string): boolean =>
  ["--version", "-V", "-v"].includes(arg);

function load(name: string): Promise<Command> {
  const command = COMMANDS.get(name);
  if (command) return command();
  const meant = nearest(name, [...COMMANDS.keys(), "help"]);
  const hint = meant ? `; did you mean ${meant}?` : "";
  throw new UsageError(`Unknown command ${excerpt(name)}${hint}`);
}

async function run([name, ...args]: string[]): Promise<void> {
  if (name === undefined) {
    throw new UsageError(`Name a command: ${[...COMMANDS.keys()].join(", ")}`);
  }
  if (name === "help" || isHelp(name)) {
    const topic = args.find((arg) => !isHelp(arg) && arg !== "help");
    return print(topic ? (await load(topic)).usage : USAGE);
  }
  if (isVersion(name)) return print(VERSION);
  const command = await load(name);
  const flags = args.includes("--") ? args.slice(0, args.indexOf("--")) : args;
  if (flags.some(isHelp)) print(command.usage);
  else if (isVersion(args[0])) print(VERSION);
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
    printErr(`batteries: ${escapeControls(cause)}${hint}`);
    Deno.exit(isUsage ? 2 : 1);
  }
}
