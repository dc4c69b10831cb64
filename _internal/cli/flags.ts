// Reading a command line, with errors that say what to type instead.

import { parseArgs, type ParseArgsOptionsConfig } from "node:util";
import { excerpt } from "../base/escape.ts";
import { printErr } from "../base/output.ts";
import { distance } from "../base/spelling.ts";

/** The command line itself is wrong. */
export class UsageError extends Error {}

const SHARED_FLAGS = { quiet: { type: "boolean", short: "q" } } as const;

type Parsed<Flags extends ParseArgsOptionsConfig> = ReturnType<
  typeof parseArgs<
    { options: Flags & typeof SHARED_FLAGS; allowPositionals: true }
  >
>;

/** What other servers call our flags and commands. */
const SYNONYMS = new Map([
  ["p", "port"],
  ["host", "bind"],
  ["hostname", "bind"],
  ["address", "bind"],
  ["listen", "bind"],
  ["root", "directory"],
  ["ssl", "tls"],
  ["https", "tls"],
  ["silent", "quiet"],
  ["serve", "http"],
  ["mail", "inbox"],
  ["json", "log-format"],
]);

/** The one of `names` that `word` was probably meant to be. */
export function nearest(word: string, names: string[]): string | undefined {
  word = word.toLowerCase();
  const isPartOf = (name: string) =>
    word.length > 2 && (name.startsWith(word) || name.endsWith(`-${word}`));
  return names.find((name) => name === word || name === SYNONYMS.get(word)) ??
    names.find((name) => word.length > 2 && distance(word, name) === 1) ??
    names.find(isPartOf) ??
    names.find((name) => word.length > 5 && distance(word, name) === 2);
}

/** Refuses a flag that is unknown, and warns of a value that a later one replaces. */
function checkFlags(
  args: string[],
  options: ParseArgsOptionsConfig,
): void {
  const names = Object.keys(options);
  const { tokens } = parseArgs({ args, options, strict: false, tokens: true });
  const values = new Map<string, string | undefined>();
  for (const token of tokens) {
    if (token.kind !== "option") continue;
    const isOverridden =
      (values.get(token.name) ?? token.value) !== token.value;
    if (isOverridden && !options[token.name].multiple) {
      printErr(
        `batteries: --${token.name} is given more than once, and only the last counts`,
      );
    }
    values.set(token.name, token.value);
    const [typed] = args[token.index].split("=");
    // `-port` would otherwise be read as `-p ort`.
    const lacksDash = names.includes(typed.slice(1));
    if (names.includes(token.name) && !lacksDash) continue;
    const meant = nearest(typed.replace(/^-+/, ""), names);
    const hint = meant ? `; did you mean --${meant}?` : "";
    throw new UsageError(`Unknown option '${typed}'${hint}`);
  }
}

/** Every command also takes `--quiet`. */
export function parseFlags<const Flags extends ParseArgsOptionsConfig>(
  args: string[],
  flags: Flags,
  maxPositionals: number,
): Parsed<Flags> {
  const options = { ...flags, ...SHARED_FLAGS };
  let parsed: Parsed<Flags>;
  try {
    parsed = parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    checkFlags(args, options);
    throw new UsageError((error as Error).message.split(/\.\s/)[0]);
  }
  checkFlags(args, options);
  const extra = parsed.positionals[maxPositionals];
  if (extra === undefined) return parsed;
  const isPort = "port" in flags && /^\d+$/.test(extra);
  const hint = isPort ? `; did you mean --port ${extra}?` : "";
  throw new UsageError(`Unexpected argument ${excerpt(extra)}${hint}`);
}

export function parseNumber(
  name: string,
  text: string,
  min: number,
  max: number,
): number {
  if (/^\d+$/.test(text) && +text >= min && +text <= max) return +text;
  const range = max < Number.MAX_SAFE_INTEGER
    ? `from ${min} to ${max}`
    : "in digits, without a unit";
  throw new UsageError(
    `Invalid ${name} ${excerpt(text)}: expected a number ${range}`,
  );
}

export function parsePort(text: string): number {
  return parseNumber("port", text, 0, 65535);
}
