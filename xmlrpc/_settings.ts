import { LimitError } from "../_internal/base/errors.ts";
import { withDefaults } from "../_internal/socket/options.ts";
import { type Charset, charsetOf } from "./_charset.ts";

const LIMITS = { maxSize: 32 * 1024 * 1024, maxDepth: 256 };

/** How documents are written, and the limits on what is read. */
export interface CodecOptions {
  /** Writes `null` as `nil`, which not every peer reads. Default: `false`. */
  allowNone?: boolean;
  /**
   * Writes whole numbers that need 33 to 64 bits as `i8`, which not every peer
   * reads, in place of `double`. Default: `false`.
   */
  allowI8?: boolean;
  /** What to write: `"utf-8"` (default), `"utf-16"`, `"iso-8859-1"` or `"us-ascii"`. */
  encoding?: string;
  /** Bytes in a document that is read, after decompression. Default: 32 MiB. */
  maxSize?: number;
  /** Levels of arrays and structs. Default: 256. */
  maxDepth?: number;
}

/** Options of `loads` and of the client. */
export interface LoadsOptions extends CodecOptions {
  /** Reads a byte that is invalid in its encoding as U+FFFD. Default: `false`. */
  replaceInvalidBytes?: boolean;
}

export interface ReadSettings {
  maxSize: number;
  maxDepth: number;
  replaceInvalidBytes: boolean;
  /** Refuses numbers that a served function would not expect, such as NaN. */
  isStrict: boolean;
}

export interface WriteSettings {
  maxDepth: number;
  allowNone: boolean;
  allowI8: boolean;
  charset: Charset;
}

export type CodecSettings = ReadSettings & WriteSettings;

/** Checks the options, and fills in their defaults. */
export function settingsOf(
  options: LoadsOptions,
  { isStrict = false } = {},
): CodecSettings {
  const { maxSize, maxDepth } = withDefaults(LIMITS, options);
  return {
    maxSize,
    maxDepth,
    replaceInvalidBytes: !isStrict && (options.replaceInvalidBytes ?? false),
    isStrict,
    allowNone: options.allowNone ?? false,
    allowI8: options.allowI8 ?? false,
    charset: charsetOf(options.encoding),
  };
}

export function tooLarge(maxSize: number): LimitError {
  return new LimitError(`The document is over ${maxSize} bytes (maxSize)`);
}

export function tooDeep(maxDepth: number): LimitError {
  return new LimitError(`Values nest over ${maxDepth} levels deep (maxDepth)`);
}
