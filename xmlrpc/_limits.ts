import { LimitError } from "../_internal/base/errors.ts";

export const CODEC_LIMITS = { maxSize: 32 * 1024 * 1024, maxDepth: 256 };

export function tooLarge(maxSize: number): LimitError {
  return new LimitError(`The document is over ${maxSize} bytes (maxSize)`);
}

export function tooDeep(maxDepth: number): LimitError {
  return new LimitError(`Values nest over ${maxDepth} levels deep (maxDepth)`);
}
