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
