import { getBuiltinModule } from "node:process";
import { promisify } from "node:util";
import { copyOf } from "../base/bytes.ts";

/** Less than this fits one packet either way. */
export const WORTH_COMPRESSING = 1400;

/** Compresses on another thread, for speed rather than size. */
export async function gzip(
  data: Uint8Array | string,
): Promise<Uint8Array<ArrayBuffer>> {
  const compress = promisify(getBuiltinModule("node:zlib").gzip);
  return copyOf(await compress(data, { level: 1 }));
}

/** `undefined` if the result would be over `maxSize`. Throws on bad data. */
export async function gunzip(
  data: Uint8Array,
  maxSize: number,
): Promise<Uint8Array | undefined> {
  const decompress = promisify(getBuiltinModule("node:zlib").gunzip);
  try {
    return await decompress(data, {
      maxOutputLength: Math.min(Math.floor(maxSize), 2 ** 31),
    });
  } catch (error) {
    if ((error as { code?: string }).code !== "ERR_BUFFER_TOO_LARGE") {
      throw error;
    }
  }
}
