import { openScratchFile, writeAll } from "../_internal/base/files.ts";
import { HttpError } from "../_internal/http/head.ts";
import type { Reader } from "../_internal/socket/reader.ts";

const MAX_IN_MEMORY = 1024 * 1024;

/** A request's body, with the length that a script must be told. */
export interface SizedBody {
  length: number;
  stream: ReadableStream<Uint8Array>;
}

/** Reads a chunked body to its end: into memory, then into a file. */
export async function spool(body: Reader, limit: number): Promise<SizedBody> {
  const held: Uint8Array[] = [];
  let length = 0;
  let file: Deno.FsFile | undefined;
  try {
    for (let bytes; (bytes = await body.read());) {
      if ((length += bytes.length) > limit) {
        throw new HttpError(
          413,
          `The body is over ${limit} bytes (maxSpoolSize)`,
        );
      }
      held.push(bytes);
      if (length <= MAX_IN_MEMORY && held.length < 1024 && !file) continue;
      file ??= await openScratchFile();
      for (const part of held.splice(0)) await writeAll(file, part);
    }
    await file?.seek(0, Deno.SeekMode.Start);
    return { length, stream: file?.readable ?? ReadableStream.from(held) };
  } catch (error) {
    file?.close();
    throw error;
  }
}
