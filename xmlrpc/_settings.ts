import { withDefaults } from "../_internal/socket/options.ts";
import { charsetOf } from "./_charset.ts";
import { CODEC_LIMITS } from "./_limits.ts";
import type { Style } from "./_writer.ts";
import type { CodecOptions } from "./codec.ts";

export type CodecSettings = Style & typeof CODEC_LIMITS;

export function settle(options: CodecOptions): CodecSettings {
  return {
    ...withDefaults(CODEC_LIMITS, options),
    allowNone: options.allowNone ?? false,
    charset: charsetOf(options.encoding),
  };
}
