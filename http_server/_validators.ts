// What tells one version of a file from another (RFC 9110 §8.8). No I/O.

export interface Validators {
  info: Deno.FileInfo;
  etag: string;
  /** The time of the last change, in milliseconds, rounded down to a second. */
  date: number;
  /** Whether `date` stands for this version alone, and so may be given out. */
  isDated: boolean;
  /** No date after this time has been given out for another version. */
  since: number;
}

/** Nix, ZIP tools and image builders stamp files with times before this one. */
const FIRST_REAL_TIME = Date.UTC(1990, 0);

const STARTED = Math.floor(performance.timeOrigin);

const toSecond = (time: Date | number | null) =>
  Math.floor(Number(time) / 1000) * 1000;

/** `earlier` is the version that was last seen at the same path, if any. */
export function validatorsOf(
  info: Deno.FileInfo,
  earlier: Validators | undefined,
  now: number,
): Validators {
  const mtime = Number(info.mtime);
  const ctime = Number(info.ctime ?? mtime);
  // A whole second, or one that a change has left in place, was set by a tool
  // and may be the same in the next build. No tool can set the inode's time.
  const isStamped = mtime === toSecond(mtime) ||
    earlier && toSecond(earlier.info.mtime) === toSecond(mtime);
  const date = toSecond(Math.min(Math.max(mtime, isStamped ? ctime : 0), now));
  // In a read-only image, such as SquashFS, that time is a stamp too.
  const changed = ctime < FIRST_REAL_TIME ? STARTED : ctime;
  const parts = [info.size, mtime, changed, info.ino ?? 0];
  return {
    info,
    etag: `"${parts.map((part) => part.toString(36)).join("-")}"`,
    date,
    isDated: mtime >= FIRST_REAL_TIME && date !== earlier?.date,
    since: earlier ? now : Math.max(ctime, STARTED),
  };
}

/** Whether the version that a client had at `date` can only be this one. */
export function isCurrentAt(version: Validators, date: number): boolean {
  return version.isDated && (date === version.date || date > version.since);
}
