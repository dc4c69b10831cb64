const wallClock = Date.now;
let wallTime = 0;
let steadyTime = 0;

/**
 * `performance.now()`, up to a millisecond late. That call is slow, so its result
 * is reused until `Date.now()` changes.
 */
export function now(): number {
  const time = wallClock();
  if (time !== wallTime) {
    wallTime = time;
    steadyTime = performance.now();
  }
  return steadyTime;
}
