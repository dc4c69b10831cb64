import { type Address, formatAddress } from "./address.ts";
import { escapeControls } from "./escape.ts";
import { printErr } from "./output.ts";

/**
 * Thrown when input or output goes past a limit, such as `maxLineLength`. The
 * message names the option.
 *
 * @example
 * ```ts
 * import { LimitError, TCPServer } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 *
 * await using server = new TCPServer({ port: 0 }, async ({ rfile, wfile }) => {
 *   try {
 *     await rfile.readLine();
 *   } catch (error) {
 *     if (!(error instanceof LimitError)) throw error;
 *     await wfile.write("Too long");
 *   }
 * }, { maxLineLength: 4 });
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * await client.write(new TextEncoder().encode("a long line\n"));
 * assert.equal(await new Response(client.readable).text(), "Too long");
 * ```
 */
export class LimitError extends RangeError {
  /** The error's name. */
  override name = "LimitError";
}

/**
 * The errors that a peer caused, and whether each has ended its connection. The
 * runtime makes these errors, and users' code sees them, so they carry no mark.
 */
const peerFaults = new WeakMap<object, { isFatal: boolean }>();

/**
 * Marks an error as the doing of the peer that is being served. The class can't
 * tell: a reset of the handler's database connection is not routine.
 */
export function blamePeer<T>(error: T): T {
  if (error instanceof Error && !peerFaults.has(error)) {
    peerFaults.set(error, { isFatal: false });
  }
  return error;
}

/** How the system tells that the other end, or the way to it, is gone. */
const LOSSES = [
  "BadResource",
  "BrokenPipe",
  "ConnectionAborted",
  "ConnectionRefused",
  "ConnectionReset",
  "Interrupted",
  "NotConnected",
  "TimedOut",
  "UnexpectedEof",
];

/** Blames the peer only for its leaving. Any other failure may be ours, and is reported. */
export function blameIfLost<T>(error: T): T {
  const { name, code } = Object(error);
  const isLost = LOSSES.includes(name) ||
    ["EHOSTUNREACH", "ENETUNREACH"].includes(code);
  return isLost ? blamePeer(error) : error;
}

/** Whether an error is routine: a reset, a broken pipe, a timeout. */
export function isPeerFault(error: unknown): boolean {
  return error instanceof Error && peerFaults.has(error);
}

/** The record of a peer's fault, to read or set whether it ended a connection. */
export function peerFaultOf(error: unknown): { isFatal: boolean } | undefined {
  return peerFaults.get(error as object);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : Deno.inspect(error);
}

/** Puts `context` in front of an error's message, and keeps its class. */
export function explain(error: unknown, context: string): unknown {
  if (!(error instanceof Error) || error instanceof DOMException) return error;
  const message = `${context}: ${messageOf(error)}`;
  error.stack = error.stack?.replace(error.message, () => message);
  error.message = message;
  return error;
}

/** A fault of the program has its stack trace. A peer's doing needs none. */
export function describeError(error: unknown): string {
  const isRoutine = error instanceof LimitError || isPeerFault(error);
  return isRoutine ? messageOf(error) : Deno.inspect(error);
}

/** What every `handleError` does by default. */
export function printError(error: unknown, peer?: Address): void {
  const where = peer ? `Error with ${formatAddress(peer)}` : "Error";
  const text = describeError(error);
  // Messages often quote input; the indent keeps it from passing as a log line.
  const lines = `${where}: ${text}`.split("\n").map(escapeControls);
  printErr(lines.join("\n  "));
}

/** Calls an error hook. Its own failure has nowhere to go but the console. */
export async function report(hook: () => unknown): Promise<void> {
  try {
    await hook();
  } catch (error) {
    printError(error);
  }
}
