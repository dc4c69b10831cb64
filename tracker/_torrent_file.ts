// The info hashes of a .torrent file. It is read as leniently as libtorrent reads
// it, which `bdecode` is too strict for: bytes may follow the dictionary, numbers
// may have leading zeros, and the first of two equal keys counts. No I/O.

import { fromLatin1, latin1 } from "../_internal/base/bytes.ts";
import { hashesIn } from "./_info_hash.ts";

const TOKEN = /i-?\d+e|(\d+):|[dle]/y;

/** Where the value that starts at `at` ends. */
function endOfValue(text: string, at: number): number {
  let depth = 0;
  do {
    TOKEN.lastIndex = at;
    const [token, length = 0] = TOKEN.exec(text) ?? [];
    if (token === "d" || token === "l") depth++;
    else if (token === "e") depth--;
    const end = TOKEN.lastIndex + Number(length);
    if (!token || depth < 0 || end > text.length) {
      throw new SyntaxError(`Malformed bencode at offset ${at}`);
    }
    at = end;
  } while (depth > 0);
  return at;
}

function contentOf(encoded: string): string {
  return encoded.slice(encoded.indexOf(":") + 1);
}

/** The values of a dictionary, still encoded, by their keys. */
function membersOf(text: string): Map<string, string> {
  const members = new Map<string, string>();
  if (text[0] !== "d") throw new SyntaxError("It is not a torrent file");
  for (let at = 1; text[at] !== "e";) {
    const key = contentOf(text.slice(at, at = endOfValue(text, at)));
    const value = text.slice(at, at = endOfValue(text, at));
    if (!members.has(key)) members.set(key, value);
  }
  return members;
}

/** One hash, or two for a torrent of both versions (BEP 52). */
export async function hashesOfTorrent(file: Uint8Array): Promise<string[]> {
  const torrent = membersOf(latin1(file));
  const info = torrent.get("info");
  if (info?.[0] !== "d") {
    // Clients save a magnet link this way until they have the metadata.
    const hashes = hashesIn(contentOf(torrent.get("magnet-uri") ?? ""));
    if (hashes.length > 0) return hashes;
    throw new Error("It has no info dictionary");
  }
  const members = membersOf(info);
  const isV2 = /^i0*2e$/.test(members.get("meta version") ?? "");
  const digests = isV2 ? ["SHA-256"] : [];
  if (!isV2 || members.has("pieces")) digests.push("SHA-1");
  return await Promise.all(digests.map(async (name) => {
    const digest = await crypto.subtle.digest(name, fromLatin1(info));
    return new Uint8Array(digest, 0, 20).toHex();
  }));
}
