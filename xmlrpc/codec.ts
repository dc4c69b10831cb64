import { parse } from "./_parse.ts";
import { settle } from "./_settings.ts";
import {
  fit,
  writeCall,
  writeFault,
  writeParams,
  writeResponse,
} from "./_writer.ts";
import { Fault } from "./errors.ts";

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

/** What kind of document `dumps` makes. With neither, it is bare `<params>`. */
export interface DumpsOptions extends CodecOptions {
  /** Makes a call of this method. */
  methodName?: string;
  /** Makes a reply, of exactly one value. */
  methodResponse?: boolean;
}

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
  const style = settle(options);
  if (params instanceof Fault) return writeFault(params, style);
  if (!Array.isArray(params)) {
    throw new TypeError("Cannot write params: expected an array or a Fault");
  }
  if (options.methodName !== undefined) {
    return writeCall(options.methodName, params, style);
  }
  if (!options.methodResponse) return fit(writeParams(params, style), style);
  if (params.length === 1) return writeResponse(params[0], style);
  throw new TypeError(`A reply holds one value, not ${params.length}`);
}

/**
 * Reads a call or a reply. It throws the `Fault` of a fault reply, a
 * `SyntaxError` for a malformed document, and a `LimitError` past a limit.
 */
export function loads(
  document: string | Uint8Array,
  options: CodecOptions = {},
): { methodName: string | undefined; params: unknown[] } {
  const { methodName, params, fault } = parse(document, settle(options));
  if (fault) throw fault;
  return { methodName, params };
}
