/** A longer delay overflows `setTimeout`, which then fires at once. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** `setTimeout` for any delay, up to `Infinity`. Returns what cancels it. */
export function startTimer(ms: number, callback: () => void): () => void {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const wait = (left: number): void => {
    timer = left > LONGEST_TIMER
      ? setTimeout(() => wait(left - LONGEST_TIMER), LONGEST_TIMER)
      : setTimeout(callback, left);
  };
  if (ms !== Infinity) wait(ms);
  return () => clearTimeout(timer);
}
