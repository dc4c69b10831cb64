import { indexOf } from "../_internal/base/bytes.ts";

/** Where the data ends in a range, and whether the terminator follows. */
export interface Scan {
  end: number;
  found: boolean;
}

/**
 * Looks for the byte string `terminator`, taking at most `limit` bytes of data.
 * Unless the input has ended, what may be a terminator's start is held back.
 */
export function scan(
  { block, start, end, ended }: {
    block: Uint8Array;
    start: number;
    end: number;
    ended: boolean;
  },
  terminator: string,
  limit: number,
): Scan {
  const stop = Math.min(end, start + limit + terminator.length);
  const at = indexOf(block, terminator, start, stop);
  if (at >= 0) return { end: at, found: true };
  let safe = Math.max(start, stop - terminator.length + 1);
  if (ended && stop === end) safe = end;
  while (safe < stop && !startsTerminator(block, safe, stop, terminator)) {
    safe++;
  }
  return { end: Math.min(safe, start + limit), found: false };
}

function startsTerminator(
  block: Uint8Array,
  start: number,
  end: number,
  terminator: string,
): boolean {
  for (let at = start; at < end; at++) {
    if (block[at] !== terminator.charCodeAt(at - start)) return false;
  }
  return true;
}
