const wallClock = Date.now;
let wallTime = 0;
let steadyTime = 0;

/**
 * `performance.now()`, up to a millisecond late. That is a call out of
 * JavaScript, and `Date.now()` is not, so the one says when to ask the other.
 */
export function now(): number {
  const time = wallClock();
  if (time !== wallTime) {
    wallTime = time;
    steadyTime = performance.now();
  }
  return steadyTime;
}
