import { join } from "node:path";
import { explain, messageOf } from "../_internal/base/errors.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { hashesIn } from "./_info_hash.ts";
import { hashesOfTorrent } from "./_torrent_file.ts";

/** The torrents that a file or a folder names. */
export interface AllowList {
  /** Their hashes, as 40 lower-case hex digits each. */
  hashes: Set<string>;
  /** A sentence for each line or file that names none. */
  problems: string[];
}

function decodeText(bytes: Uint8Array): string {
  const isBigEndian = bytes[0] === 0xfe || bytes[0] === 0;
  const isLittleEndian = bytes[0] === 0xff || bytes[1] === 0;
  const encoding = isBigEndian
    ? "utf-16be"
    : isLittleEndian
    ? "utf-16le"
    : "utf-8";
  return new TextDecoder(encoding).decode(bytes);
}

async function addLines(list: AllowList, path: string): Promise<void> {
  const lines = decodeText(await Deno.readFile(path)).split(/\r\n?|\n/);
  for (const [i, whole] of lines.entries()) {
    const line = whole.replace(/^[\s"'“‘\u200b]+/, "");
    if (/^([,;\s]*$|#|\/\/|;)/.test(line)) continue;
    // A name or a comment may follow, after a blank or in another column.
    const word = /^magnet:\S*|^[^\s,;#"'”’]*/i.exec(line)![0];
    const hashes = hashesIn(word);
    for (const hash of hashes) list.hashes.add(hash);
    if (hashes.length > 0) continue;
    list.problems.push(
      `${path}, line ${i + 1}: ${
        excerpt(whole.trim())
      } is no info hash or magnet link`,
    );
  }
}

async function addTorrent(list: AllowList, path: string): Promise<void> {
  try {
    const hashes = await hashesOfTorrent(await Deno.readFile(path));
    for (const hash of hashes) list.hashes.add(hash);
  } catch (error) {
    list.problems.push(`${path}: ${messageOf(error)}`);
  }
}

/**
 * Reads torrents for the `allow` or `deny` option, from a text file with a hash or a
 * magnet link on each line, a `.torrent` file, or a folder of `.torrent` files. A name
 * or a comment may follow on a line, and the text may be UTF-8 or UTF-16.
 *
 * @example
 * ```ts
 * import { readAllowList } from "@batteries/net/tracker";
 * import assert from "node:assert/strict";
 *
 * const path = await Deno.makeTempFile();
 * await Deno.writeTextFile(path, `${"ab".repeat(20)} A film\nno hash\n`);
 * const { hashes, problems } = await readAllowList(path);
 * await Deno.remove(path);
 * assert.deepEqual([...hashes], ["ab".repeat(20)]);
 * assert.match(problems[0], /line 2/);
 * ```
 */
export async function readAllowList(path: string): Promise<AllowList> {
  const list: AllowList = { hashes: new Set(), problems: [] };
  const isTorrent = (name: string) => /\.torrent$/i.test(name);
  try {
    if (!(await Deno.stat(path)).isDirectory) {
      await (isTorrent(path) ? addTorrent : addLines)(list, path);
      return list;
    }
    for await (const { name } of Deno.readDir(path)) {
      if (isTorrent(name)) await addTorrent(list, join(path, name));
    }
    return list;
  } catch (error) {
    throw explain(error, `Cannot read ${path}`);
  }
}
