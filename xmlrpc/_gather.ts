import { allocate, view } from "../_internal/base/bytes.ts";

export type Parts = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** Reads parts until they end, fail or pass `limit` bytes, and keeps what has come. */
export async function gather(
  parts: Parts,
  limit: number,
): Promise<{ body: Uint8Array; cutOffBy: unknown }> {
  // One growing buffer, since a list of tiny chunks would take far more memory.
  let buffer = allocate(0);
  let size = 0;
  let cutOffBy: unknown;
  try {
    for await (const part of parts) {
      if (size + part.length > buffer.length) {
        const larger = allocate(Math.max(size + part.length, size * 2));
        larger.set(view(buffer, 0, size));
        buffer = larger;
      }
      buffer.set(part, size);
      if ((size += part.length) > limit) break;
    }
  } catch (error) {
    cutOffBy = error;
  }
  return { body: view(buffer, 0, size), cutOffBy };
}

/** The first `length` bytes of a stream, or `undefined` if they are over `maxSize`. */
export async function readUpTo(
  stream: Parts | null,
  maxSize: number,
  length = Infinity,
): Promise<Uint8Array | undefined> {
  const parts = length > 0 && stream || [];
  const { body, cutOffBy } = await gather(parts, Math.min(maxSize, length - 1));
  if (cutOffBy) throw cutOffBy;
  return body.length > maxSize ? undefined : body.subarray(0, length);
}
