// The `_headers` format of Netlify and Cloudflare Pages. No I/O.

import { excerpt } from "../_internal/base/escape.ts";
import { decodeTextFile } from "../_internal/base/text_file.ts";
import { TOKEN } from "../_internal/http/head.ts";
import { decodeLeniently } from "./_url_path.ts";

/** One block of a `_headers` file, as {@linkcode parseHeaderRules} gives it. */
export interface HeaderRule {
  /** Matches a host's name followed by a decoded path. */
  readonly pattern: RegExp;
  /** Names and values. A value of `undefined` removes the field. */
  readonly fields: readonly (readonly [string, string | undefined])[];
}

const PLACE = /^(?:https?:\/\/([^/]+)|(?=[/*]))([^?]*)$/i;
const FIELD = /^(?:! +(.*)|([^:]*?)\s*:\s*([^\0]*))$/;

/** The first three frame a reply. Netlify's login would be sent to everyone. */
const REFUSED = /^(connection|content-length|transfer-encoding|basic-auth)$/i;

/** A placeholder's name is kept, and anything else stands for itself. */
function sourceOf(text: string, placeholder: string): string {
  return text.split(/(?<=^|[/.]):([a-z]\w*)/i).map((part, i) =>
    i % 2 ? `(?<${part}>${placeholder})` : RegExp.escape(decodeLeniently(part))
  ).join("");
}

function patternOf(line: string): RegExp {
  const [, host, path] = PLACE.exec(line) ?? [];
  if (path === undefined || /\s(#|\S*:)/.test(line) || /:\d+$/.test(host)) {
    throw new Error("expected a path, with no port, query or other text");
  }
  const [first, ...rest] = path.replace(/\/$/, "").split(/\*+/).map((piece) =>
    // As on Netlify, the slashes around a star may be one: `/*/a` matches `/a`.
    sourceOf(piece, "[^/]+").replace(/^\\\//, "/?(?<=/)")
  );
  // Only the last star may backtrack, so that no path takes long to match.
  const stars = rest.map((piece, i) =>
    i < rest.length - 1
      ? `(?=(?<_${i}>.*?${piece}))\\k<_${i}>`
      : `(?<splat>.*?)${piece}`
  );
  const name = sourceOf((host ?? "").toLowerCase(), "[^./]+") || "[^/]*";
  const source = name.replaceAll("\\*", "[^/]{1,253}") + first + stars.join("");
  return new RegExp(`^${source}/?$`, "s");
}

function fieldOf(line: string): [string, string | undefined] {
  const [, removed = "", set, value] = FIELD.exec(line) ?? [];
  const name = set ?? removed;
  if (!TOKEN.test(name)) throw new Error("expected a path or NAME: VALUE");
  if (REFUSED.test(name)) throw new Error(`${name} can't be set here`);
  return [name, value];
}

/**
 * Reads a `_headers` file, as Netlify and Cloudflare Pages have it, for a file
 * handler's `pathHeaderRules`. Bytes may be UTF-8 or UTF-16. A bad line throws
 * a `SyntaxError` that gives its number.
 *
 * In a path, `*` matches anything and `:name` one segment. A value may use
 * `:splat` and `:name`. `! Name` removes a field. Where several rules set one
 * field, their values are joined. If it can hold only one, as `Cache-Control`
 * or `X-Frame-Options` can, the rule with the longest path wins.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import {
 *   parseHeaderRules,
 *   SimpleHTTPRequestHandler,
 *   ThreadingHTTPServer,
 * } from "@batteries/net/http_server";
 *
 * const rules = parseHeaderRules("/*\n  X-Frame-Options: DENY\n");
 * class Site extends SimpleHTTPRequestHandler {
 *   override pathHeaderRules = rules;
 * }
 * await using server = new ThreadingHTTPServer({ port: 0 }, Site);
 * server.serveForever();
 * const url = `http://127.0.0.1:${server.serverPort}/`;
 * const { headers } = await fetch(url, { method: "HEAD" });
 * assert.equal(headers.get("x-frame-options"), "DENY");
 * ```
 */
export function parseHeaderRules(file: string | Uint8Array): HeaderRule[] {
  const text = typeof file === "string" ? file : decodeTextFile(file);
  const rules: { rule: HeaderRule; length: number }[] = [];
  let fields: [string, string | undefined][] | undefined;
  text.split(/\r\n?|\n/).map((line) => line.trim()).forEach((line, index) => {
    try {
      if (line === "" || line[0] === "#") return;
      if (line.includes("\ufffd")) throw new Error("it is not UTF-8");
      if (/^([/*]|https?:\/\/)/i.test(line)) {
        const rule = { pattern: patternOf(line), fields: fields = [] };
        rules.push({ rule, length: line.replace(/\*|:\w+/g, "").length });
      } else if (fields) fields.push(fieldOf(line));
      else throw new Error("expected a path first");
    } catch (error) {
      const { message } = error as Error;
      throw new SyntaxError(
        `Bad line ${index + 1} ${excerpt(line)}: ${message}`,
      );
    }
  });
  return rules.sort((a, b) => a.length - b.length).map(({ rule }) => rule);
}
