/** Tells a handler class from a function that is to be called. */
export function isClass(
  value: unknown,
): value is new (...args: never) => unknown {
  return typeof value === "function" &&
    (typeof value.prototype?.handle === "function" ||
      /^class\b/.test(String(value)));
}
