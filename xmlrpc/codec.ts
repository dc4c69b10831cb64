import { flag, OptionTable, text } from "../_internal/base/options.ts";
import { parse } from "./_parse.ts";
import {
  CODEC_ENTRIES,
  type CodecOptions,
  LOADS_OPTIONS,
  type LoadsOptions,
  settingsOf,
} from "./_settings.ts";
import {
  escapeForCharset,
  writeCall,
  writeFault,
  writeParams,
  writeResponse,
} from "./_writer.ts";
import { Fault } from "./errors.ts";

/** What kind of document `dumps` makes. With neither, it is bare `<params>`. */
export interface DumpsOptions extends CodecOptions {
  /** Makes a call of this method. */
  methodName?: string;
  /** Makes a reply, of exactly one value. */
  methodResponse?: boolean;
}

const DUMPS_OPTIONS = new OptionTable("the options of dumps", {
  ...CODEC_ENTRIES,
  methodName: text(),
  methodResponse: flag(),
});

/**
 * Writes a call, a reply or a fault. A value that can't be written throws a
 * `TypeError` that says where it is.
 *
 * @example
 * ```ts
 * import { dumps, loads } from "@batteries/net/xmlrpc";
 *
 * const xml = dumps([2, 3], { methodName: "add" });
 * console.log(loads(xml)); // { methodName: "add", params: [2, 3] }
 * ```
 */
export function dumps(
  params: readonly unknown[] | Fault,
  options: DumpsOptions = {},
): string {
  const settings = settingsOf(DUMPS_OPTIONS.take(options));
  if (params instanceof Fault) return writeFault(params, settings);
  if (!Array.isArray(params)) {
    throw new TypeError("Cannot write params: expected an array or a Fault");
  }
  if (options.methodName !== undefined) {
    if (options.methodResponse) {
      DUMPS_OPTIONS.warn("Cannot use methodResponse with methodName");
    }
    return writeCall(options.methodName, params, settings);
  }
  if (!options.methodResponse) {
    return escapeForCharset(writeParams(params, settings), settings);
  }
  if (params.length === 1) return writeResponse(params[0], settings);
  throw new TypeError(`A reply holds one value, not ${params.length}`);
}

/**
 * Reads a call or a reply. It throws the `Fault` of a fault reply, a
 * `SyntaxError` for a malformed document, and a `LimitError` past a limit.
 */
export function loads(
  document: string | Uint8Array,
  options: LoadsOptions = {},
): { methodName: string | undefined; params: unknown[] } {
  LOADS_OPTIONS.checkNames(options);
  const { methodName, params, fault } = parse(document, settingsOf(options));
  if (fault) throw fault;
  return { methodName, params };
}
