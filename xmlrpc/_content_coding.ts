import { getBuiltinModule } from "node:process";
import { promisify } from "node:util";

export type Coding = "identity" | "gzip" | "deflate";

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
