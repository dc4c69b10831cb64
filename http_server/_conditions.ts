// Conditional and range requests (RFC 9110 §13 and §14). No I/O.

import { parseHttpDate } from "./_dates.ts";

export interface Validators {
  etag: string;
  /** In milliseconds, rounded down to a second. */
  modified: number;
  size: number;
}

type Status = 200 | 206 | 304 | 412 | 416;

/** The status to send, and for 200 and 206 the bytes from `start` to `end`. */
export interface Outcome {
  status: Status;
  start: number;
  end: number;
}

function lists(field: string, etag: string, weakly: boolean): boolean {
  if (field === "*") return true;
  return field.split(",").map((tag) => tag.trim())
    .some((tag) => tag === etag || weakly && tag === `W/${etag}`);
}

export function evaluateConditions(
  request: { get(name: string): string | undefined },
  { etag, modified, size }: Validators,
  isGet: boolean,
): Outcome {
  const whole = (status: Status) => ({ status, start: 0, end: size });
  const date = (name: string) => parseHttpDate(request.get(name));

  const match = request.get("if-match");
  const hasChanged = match === undefined
    ? modified > date("if-unmodified-since")
    : !lists(match, etag, false);
  if (hasChanged) return whole(412);

  const noneMatch = request.get("if-none-match");
  const isFresh = noneMatch === undefined
    ? modified <= date("if-modified-since")
    : lists(noneMatch, etag, true);
  if (isFresh) return whole(304);

  // A server may ignore what it doesn't support, several ranges included.
  const range = isGet && request.get("range");
  const [, first, last] = range && /^bytes=(\d*)-(\d*)$/i.exec(range) || [];
  if (!first && !last || first && last && +last < +first) return whole(200);
  const ifRange = request.get("if-range") ?? etag;
  if (ifRange !== etag && date("if-range") !== modified) return whole(200);

  if (!first && +last > 0 && size === 0) return whole(200);
  const start = first ? +first : Math.max(0, size - +last);
  const end = first && last ? Math.min(size, +last + 1) : size;
  return start < size ? { status: 206, start, end } : whole(416);
}
