// Conditional and range requests (RFC 9110 §13 and §14). No I/O.

import { parseHttpDate } from "./_dates.ts";
import { isCurrentAt, type Validators } from "./_validators.ts";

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
  { version, size }: { version: Validators; size: number },
  isGet: boolean,
): Outcome {
  const { etag } = version;
  const whole = (status: Status) => ({ status, start: 0, end: size });
  const date = (name: string) => parseHttpDate(request.get(name));

  const match = request.get("if-match");
  const unmodified = date("if-unmodified-since");
  const hasChanged = match === undefined
    ? !isNaN(unmodified) && !isCurrentAt(version, unmodified)
    : !lists(match, etag, false);
  if (hasChanged) return whole(412);

  const noneMatch = request.get("if-none-match");
  const isFresh = noneMatch === undefined
    ? isCurrentAt(version, date("if-modified-since"))
    : lists(noneMatch, etag, true);
  if (isFresh) return whole(304);

  // A server may ignore what it doesn't support, several ranges included.
  const range = isGet && request.get("range");
  const [, first, last] = range && /^bytes=(\d*)-(\d*)$/i.exec(range) || [];
  if (!first && !last || first && last && +last < +first) return whole(200);
  const ifRange = request.get("if-range") ?? etag;
  const isSame = ifRange === etag ||
    version.isDated && date("if-range") === version.date;
  if (!isSame) return whole(200);

  if (!first && +last > 0 && size === 0) return whole(200);
  const start = first ? +first : Math.max(0, size - +last);
  const end = first && last ? Math.min(size, +last + 1) : size;
  return start < size ? { status: 206, start, end } : whole(416);
}
