import { concat, copyOf, toBytes, view } from "../base/bytes.ts";
import { getBuiltinModule } from "../base/builtin.ts";
import { nextTurn } from "../base/turn.ts";

/** Less than this fits one packet either way. */
export const WORTH_COMPRESSING = 1400;

/** Deno compresses on the main thread, so others get a turn after this many bytes. */
const PIECE_SIZE = 256 * 1024;

/** Compresses for speed rather than size. */
export async function gzip(
  data: Uint8Array | string,
): Promise<Uint8Array<ArrayBuffer>> {
  const { createGzip, gzipSync } = getBuiltinModule("node:zlib");
  const bytes = toBytes(data);
  if (bytes.length <= PIECE_SIZE) return copyOf(gzipSync(bytes, { level: 1 }));
  const stream = createGzip({ level: 1 });
  const parts = Array.fromAsync<Uint8Array>(stream);
  for (let at = 0; at < bytes.length; at += PIECE_SIZE) {
    const piece = view(bytes, at, Math.min(bytes.length, at + PIECE_SIZE));
    await new Promise((resolve) => stream.write(piece, resolve));
    await nextTurn();
  }
  stream.end();
  return concat(await parts);
}
