import { type Address, formatAddress } from "./address.ts";
import { escapeControls } from "./escape.ts";

/** Input or output went past a limit. The message names the option. */
export class LimitError extends RangeError {
  /** The error's name. */
  override name = "LimitError";
}

const peerFaults = new WeakSet<object>();

/**
 * Marks an error as the doing of the peer that is being served. The class can't
 * tell: a reset of the handler's database connection is not routine.
 */
export function blamePeer<T>(error: T): T {
  if (error instanceof Error) peerFaults.add(error);
  return error;
}

/** Whether an error is routine: a reset, a broken pipe, a timeout. */
export function isPeerFault(error: unknown): boolean {
  return error instanceof Error && peerFaults.has(error);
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

/** What every `handleError` does by default. */
export function printError(error: unknown, peer?: Address): void {
  const where = peer ? `Error with ${formatAddress(peer)}` : "Error";
  const isRoutine = error instanceof LimitError || isPeerFault(error);
  const text = isRoutine ? messageOf(error) : Deno.inspect(error);
  // Messages often quote input; the indent keeps it from passing as a log line.
  const lines = `${where}: ${text}`.split("\n").map(escapeControls);
  console.error("%s", lines.join("\n  "));
}

/** Calls an error hook. Its own failure has nowhere to go but the console. */
export async function report(hook: () => unknown): Promise<void> {
  try {
    await hook();
  } catch (error) {
    printError(error);
  }
}
