import type { Address } from "./address.ts";
import { describeError, messageOf, printError } from "./errors.ts";
import { escapeControls } from "./escape.ts";
import { printErr } from "./output.ts";

/** Lines for people, or one JSON object a line. */
export type LogFormat = "text" | "json";

/** JSON that is one line, and steers no terminal. */
export function toSafeJson(value: unknown): string {
  return JSON.stringify(value).replace(
    /[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g,
    (character) =>
      `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** A line of the JSON log: `time`, `peer` as an IP address, then the rest. */
export function formatJson(
  { peer, ...fields }: { peer?: Address; [name: string]: unknown },
): string {
  return toSafeJson({
    time: new Date().toISOString(),
    peer: peer && ("path" in peer ? "unix" : peer.hostname),
    ...fields,
  });
}

/** A command's messages on standard error, in the format that was asked for. */
export class Log {
  readonly format: LogFormat;

  constructor(format: LogFormat = "text") {
    this.format = format;
  }

  /** Something that happened. Only a JSON line has the `fields`. */
  info(message: string, fields?: Parameters<typeof formatJson>[0]): void {
    printErr(
      this.format === "json"
        ? formatJson({ ...fields, message })
        : escapeControls(message),
    );
  }

  /** A problem that the command goes on after, in one line. */
  readonly warn = (problem: unknown): void => {
    const warning = typeof problem === "string" ? problem : messageOf(problem);
    printErr(
      this.format === "json"
        ? formatJson({ warning })
        : `batteries: ${escapeControls(warning)}`,
    );
  };

  /** Fit to be a server's `handleError`. */
  readonly error = (error: unknown, peer?: Address): void => {
    if (this.format === "text") return printError(error, peer);
    printErr(formatJson({ peer, error: describeError(error) }));
  };
}
