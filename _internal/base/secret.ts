import { getBuiltinModule } from "./builtin.ts";

/** Compares in a time that tells nothing of the secret, not even its length. */
export function isSameSecret(given: string, secret: string): boolean {
  const { createHash, timingSafeEqual } = getBuiltinModule("node:crypto");
  const digest = (text: string) => createHash("sha256").update(text).digest();
  return timingSafeEqual(digest(given), digest(secret));
}
