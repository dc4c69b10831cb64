// Reading the body of a call or an answer, within a limit.

import { promisify } from "node:util";
import { getBuiltinModule } from "../_internal/base/builtin.ts";
import { allocate, view } from "../_internal/base/bytes.ts";
import { tooLarge } from "./_settings.ts";

type Parts = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
type Coding = "identity" | "gzip" | "deflate";

export interface Gathered {
  body: Uint8Array;
  /** What ended the body before its framing did, if anything. */
  cutOffBy: unknown;
}

/** Reads parts until they end, fail or pass `limit` bytes, and keeps what has come. */
async function gather(parts: Parts, limit: number): Promise<Gathered> {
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

/** Bytes that are read of an error's page: enough for a fault with a long trace. */
const MAX_ERROR_BODY = 1024 * 1024;

/** An answer's body. Unless the status is 200, it may be only the start. */
export async function readBody(
  parts: Parts,
  status: number,
  maxSize: number,
): Promise<Gathered> {
  const read = await gather(parts, status === 200 ? maxSize : MAX_ERROR_BODY);
  if (status === 200 && read.body.length > maxSize) throw tooLarge(maxSize);
  return read;
}

/** What a Content-Encoding field names, or `undefined` if that is unknown. */
export function codingOf(field: string | null | undefined): Coding | undefined {
  if (!field) return "identity";
  const known = /^(?:x-)?(identity|gzip|deflate)$/.exec(field.toLowerCase());
  return known?.[1] as Coding | undefined;
}

/** RFC 1950 §2.2. Some peers leave it out of "deflate" (RFC 9110 §8.4.1.2). */
function hasZlibHeader([method, flags]: Uint8Array): boolean {
  return (method & 0x0f) === 8 && (method << 8 | flags) % 31 === 0;
}

/** Gives `undefined` if the result would be over `maxSize`. Throws on bad data. */
export async function decompress(
  data: Uint8Array,
  coding: "gzip" | "deflate",
  maxSize: number,
): Promise<Uint8Array | undefined> {
  const { gunzip, inflate, inflateRaw } = getBuiltinModule("node:zlib");
  const undo = coding === "gzip"
    ? gunzip
    : hasZlibHeader(data)
    ? inflate
    : inflateRaw;
  try {
    return await promisify(undo)(data, {
      maxOutputLength: Math.min(Math.floor(maxSize), 2 ** 31),
    });
  } catch (error) {
    if ((error as { code?: string }).code !== "ERR_BUFFER_TOO_LARGE") {
      throw error;
    }
  }
}
