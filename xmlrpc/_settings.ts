import { LimitError } from "../_internal/base/errors.ts";
import {
  count,
  type EntriesOf,
  flag,
  OptionTable,
  text,
} from "../_internal/base/options.ts";
import { type Charset, charsetOf } from "./_charset.ts";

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
  /**
   * Bytes in a document that is read, after decompression. Its values may take four
   * times as much memory, or 128 MiB if that is more. Default: 32 MiB.
   */
  maxSize?: number;
  /** Levels of arrays and structs. Default: 256. */
  maxDepth?: number;
}

/** Options of `loads` and of the client. */
export interface LoadsOptions extends CodecOptions {
  /** Reads a byte that is invalid in its encoding as U+FFFD. Default: `false`. */
  replaceInvalidBytes?: boolean;
}

export const DEFAULT_MAX_SIZE = 32 * 1024 * 1024;

export const CODEC_ENTRIES = {
  allowNone: flag(),
  allowI8: flag(),
  encoding: text(),
  maxSize: count(DEFAULT_MAX_SIZE),
  maxDepth: count(256),
} satisfies EntriesOf<CodecOptions>;

export const LOADS_OPTIONS = new OptionTable("the options of loads", {
  ...CODEC_ENTRIES,
  replaceInvalidBytes: flag(),
});

export interface CodecSettings
  extends Required<Omit<LoadsOptions, "encoding">> {
  /** Refuses what a served function would not expect, such as NaN or a bad date. */
  isStrict: boolean;
  charset: Charset;
}

/** Checks the options, and fills in their defaults. */
export function settingsOf(
  options: LoadsOptions,
  { isStrict = false } = {},
): CodecSettings {
  const settings = LOADS_OPTIONS.read(options);
  if (isStrict) settings.replaceInvalidBytes = false;
  return Object.assign(settings, {
    isStrict,
    charset: charsetOf(options.encoding ?? undefined),
  });
}

export function tooLarge(maxSize: number): LimitError {
  return new LimitError(`The document is over ${maxSize} bytes (maxSize)`);
}

export function tooDeep(maxDepth: number): LimitError {
  return new LimitError(`Values nest over ${maxDepth} levels deep (maxDepth)`);
}
