import {
  concat,
  fromLatin1,
  latin1,
  toBytes,
} from "../_internal/base/bytes.ts";
import { BDECODE_OPTIONS, type Bencoded, Decoder } from "./_decoder.ts";

export type { Bencoded };

/** Limits on what `bdecode` takes. */
export interface BdecodeOptions {
  /** Bytes of input. Default: 32 MiB. */
  maxSize?: number;
  /** Levels of lists and dictionaries. Default: 256. */
  maxDepth?: number;
  /** Values in all, each of which takes memory. Default: 2,000,000. */
  maxValues?: number;
}

function keyOf(key: unknown): string {
  if (key instanceof Uint8Array) return latin1(key);
  if (typeof key !== "string") throw unwritable(key);
  return /[\u0100-\uffff]/.test(key) ? latin1(toBytes(key)) : key;
}

function unwritable(value: unknown): TypeError {
  return new TypeError(
    `Cannot bencode ${Deno.inspect(value, { depth: 0 })}: expected a whole ` +
      "number, a string, bytes, an array, a Map or a plain object",
  );
}

function write(value: unknown, parts: Uint8Array[], within: unknown[]): void {
  const put = (text: string) => void parts.push(fromLatin1(text));
  if (typeof value === "bigint" || Number.isSafeInteger(value)) {
    return put(`i${value}e`);
  }
  if (typeof value === "string" || value instanceof Uint8Array) {
    const bytes = toBytes(value);
    put(`${bytes.length}:`);
    return void parts.push(bytes);
  }
  if (within.includes(value)) throw new TypeError("Cannot bencode a cycle");
  within.push(value);
  if (Array.isArray(value)) {
    put("l");
    for (const item of value) write(item, parts, within);
  } else {
    const isPlain = Object.prototype.toString.call(value) === "[object Object]";
    if (!isPlain && !(value instanceof Map)) throw unwritable(value);
    const entries = value instanceof Map ? [...value] : Object.entries(value!);
    const items = new Map(entries.map(([key, item]) => [keyOf(key), item]));
    put("d");
    for (const key of [...items.keys()].sort()) {
      if (items.get(key) === undefined) continue;
      put(`${key.length}:${key}`);
      write(items.get(key), parts, within);
    }
  }
  put("e");
  within.pop();
}

/**
 * Encodes whole numbers, strings, bytes, arrays, objects and `Map`s (BEP 3), with keys
 * sorted by their bytes. Strings are UTF-8, but a key with no character past U+00FF
 * is taken for bytes, as `bdecode` gives it.
 *
 * @example
 * ```ts
 * import { bencode } from "@batteries/net/tracker";
 * import assert from "node:assert/strict";
 *
 * const bytes = bencode({ peers: [], interval: 1800 });
 * assert.equal(new TextDecoder().decode(bytes), "d8:intervali1800e5:peerslee");
 * ```
 */
export function bencode(value: unknown): Uint8Array<ArrayBuffer> {
  const parts: Uint8Array[] = [];
  write(value, parts, []);
  return concat(parts);
}

/**
 * Decodes exactly one value. Strings come as bytes, and an integer is a `bigint`
 * if a number can't hold it. A `SyntaxError` names the offset of a fault.
 *
 * @example
 * ```ts
 * import { bdecode } from "@batteries/net/tracker";
 * import assert from "node:assert/strict";
 *
 * assert.deepEqual(bdecode("d8:intervali1800ee"), { interval: 1800 });
 * ```
 */
export function bdecode(
  data: Uint8Array | string,
  options: BdecodeOptions = {},
): Bencoded {
  return new Decoder(toBytes(data), BDECODE_OPTIONS.take(options))
    .readAll();
}
