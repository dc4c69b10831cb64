import { LimitError } from "../_internal/base/errors.ts";
import { withDefaults } from "../_internal/socket/options.ts";
import { type Charset, charsetOf } from "./_charset.ts";

/** How documents are written, and the limits on what is read. */
export interface CodecOptions {
  /** Writes `null` as `nil`, which not every peer reads. Default: `false`. */
  allowNone?: boolean;
  /** What to write: `"utf-8"` (default), `"utf-16"`, `"iso-8859-1"` or `"us-ascii"`. */
  encoding?: string;
  /** Bytes in a document that is read, after decompression. Default: 32 MiB. */
  maxSize?: number;
  /** Levels of arrays and structs. Default: 256. */
  maxDepth?: number;
}

/** The options, checked and with their defaults. */
export interface CodecSettings
  extends Required<Omit<CodecOptions, "encoding">> {
  charset: Charset;
}

export function settingsOf(options: CodecOptions): CodecSettings {
  return {
    ...withDefaults({ maxSize: 32 * 1024 * 1024, maxDepth: 256 }, options),
    allowNone: options.allowNone ?? false,
    charset: charsetOf(options.encoding),
  };
}

export function tooLarge(maxSize: number): LimitError {
  return new LimitError(`The document is over ${maxSize} bytes (maxSize)`);
}

export function tooDeep(maxDepth: number): LimitError {
  return new LimitError(`Values nest over ${maxDepth} levels deep (maxDepth)`);
}
