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
 * Writes a call, a reply or a fault as XML. A value that can't be written throws a
 * `TypeError` that says where it is.
 *
 * An object with a `toJSON` method is written as what that returns. An instance
 * that has methods but no public field is refused. Without `allowNone`,
 * `undefined` arguments at the end of a call are left out.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { dumps } from "@batteries/net/xmlrpc";
 *
 * const xml = dumps([2, 3], { methodName: "add" });
 * assert.match(xml, /<methodName>add<.*<int>2<.*<int>3</);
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
 * Reads a call or a reply from XML. It throws the `Fault` of a fault reply, a
 * `SyntaxError` for a malformed document, and a `LimitError` past a limit.
 *
 * Like the client, it takes a value that lacks its `<value>`, `<param>` or `<data>`
 * element. It reads `inf` and `nan` as doubles, an integer of up to 10,000 digits
 * as a number or a `bigint`, and a `bigdecimal` as a string. Raw control characters
 * in strings are read, but references to them, such as `&#27;`, are not.
 *
 * The encoding of bytes is that of their byte-order mark, or else of their XML
 * declaration, or else UTF-8. What is declared as ASCII is read as UTF-8.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { loads } from "@batteries/net/xmlrpc";
 *
 * const xml = "<params><param><value><i4>7</i4></value></param></params>";
 * assert.deepEqual(loads(xml).params, [7]);
 * ```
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
