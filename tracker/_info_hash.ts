// Info hashes as people write them down. No I/O.

import { unescape } from "node:querystring";
import { excerpt } from "../_internal/base/escape.ts";

const BASE32 = "abcdefghijklmnopqrstuvwxyz234567";

/** A version 2 hash is announced by its first 20 bytes (BEP 52). */
function hexOf(word: string): string | undefined {
  if (/^([\da-f]{40}|[\da-f]{64})$/.test(word)) return word.slice(0, 40);
  if (!/^[a-z2-7]{32}$/.test(word)) return undefined;
  const digits = [...word].map((letter) => BigInt(BASE32.indexOf(letter)));
  return digits.reduce((sum, digit) => sum << 5n | digit)
    .toString(16).padStart(40, "0");
}

/** The hashes that a bare hash or a magnet link (BEP 9) stands for. */
export function hashesIn(text: string): string[] {
  const lower = text.toLowerCase();
  const words = lower.startsWith("magnet:")
    ? unescape(lower).match(/(?<=[?&;]xt(\.\d+)?=urn:(btih:|btmh:1220))\w+/g)
    : [lower];
  return words?.map(hexOf).filter((hash) => hash !== undefined) ?? [];
}

/** The hashes that the option `name` stands for, if it was given. */
export function hashSet(
  name: string,
  torrents: Iterable<string> | undefined,
): Set<string> | undefined {
  if (typeof torrents === "string") {
    throw new TypeError(`Invalid ${name}: expected a list, not one string`);
  }
  return torrents && new Set([...torrents].flatMap((text) => {
    const hashes = hashesIn(text);
    if (hashes.length > 0) return hashes;
    throw new TypeError(`${excerpt(text)} is no info hash or magnet link`);
  }));
}
