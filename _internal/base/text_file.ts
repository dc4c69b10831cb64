/**
 * A text file as editors save it: UTF-8, or UTF-16 with a byte-order mark. The
 * mark is dropped. If `isStrict`, other bytes are an error, and not U+FFFD.
 */
export function decodeTextFile(bytes: Uint8Array, isStrict = false): string {
  const mark = bytes[0] << 8 | bytes[1];
  const encoding = mark === 0xfffe
    ? "utf-16le"
    : mark === 0xfeff
    ? "utf-16be"
    : "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: isStrict }).decode(bytes);
  } catch {
    throw new TypeError("the file is not text in UTF-8 or UTF-16");
  }
}
