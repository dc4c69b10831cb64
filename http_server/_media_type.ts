// A file's media type, from its name and then from its first bytes. No I/O.

import { isUtf8 } from "node:buffer";
import { getBuiltinModule } from "../_internal/base/builtin.ts";
import { latin1, view } from "../_internal/base/bytes.ts";

// Never called. It makes Deno download the package along with this one.
const _importTable = () => import("mime-types");
type Table = Awaited<ReturnType<typeof _importTable>>;
let table: Table | undefined;

/** Exists only in a bundle, whose maker has put the package behind it. */
declare const require: ((name: string) => Table) | undefined;

/** Importing it takes as long as starting Deno, and most programs serve no file. */
function loadTable(): Table {
  if (typeof require === "function") return require("mime-types");
  const { createRequire } = getBuiltinModule("node:module");
  return createRequire(import.meta.resolve("mime-types"))("mime-types");
}

/** How much of a file's start is looked at. */
export const START_SIZE = 16 * 1024;

const UTF8 = "; charset=utf-8";
const BINARY = "application/octet-stream";

/** Source code, which the table lacks or gives a type that browsers download. */
const SOURCE = new Set(
  ("ts tsx mts cts jsx vue svelte astro scss sass less py pyi rb pl pm php " +
    "lua tcl r jl go rs zig c h cc cpp cxx hh hpp cs java kt scala swift dart " +
    "ex exs erl hs ml clj scm lisp s asm sh bash zsh ps1 bat sql proto " +
    "graphql toml yaml yml jsonc cfg lock diff patch rst tex m mm " +
    "vb groovy gradle elm nim nix tf hcl mk cmake fish awk gql properties")
    .split(" ").map((extension) => `.${extension}`),
);

/** Source files that have no extension. */
const SOURCE_NAME =
  /^((GNU)?make|docker|container|gem|rake|just|proc)file$|^(readme|licen[cs]e|copying|changelog)$/i;

/** Of source code, the extensions that MPEG transport streams have too. */
const VIDEO = /\.m?ts$/i;

/** Holds only extensions that the table knows, so it is bounded. */
const knownTypes = new Map([[".cjs", `text/javascript${UTF8}`]]);

/** In lower case and with its dot, or empty. */
export function extensionOf(name: string): string {
  const dot = name.lastIndexOf(".");
  return dot < 0 ? "" : name.slice(dot).toLowerCase();
}

export function typeOfName(name: string, extension: string): string {
  if (!extension && SOURCE_NAME.test(name)) return `text/plain${UTF8}`;
  const known = knownTypes.get(extension);
  if (known) return known;
  const type: string | false = SOURCE.has(extension)
    ? `text/plain${UTF8}`
    : !extension.includes("/") &&
      (table ??= loadTable()).contentType(extension);
  if (type) knownTypes.set(extension, type);
  return type || BINARY;
}

export function claimsUtf8(type: string): boolean {
  return type.endsWith(UTF8);
}

/** Corrects a type that claims UTF-8, by the start of the file. */
export function correctType(
  name: string,
  type: string,
  start: Uint8Array,
): string {
  const text = latin1(start);
  if (text.startsWith("\xef\xbb\xbf")) return type;
  const isValid = isUtf8(start.length < START_SIZE ? start : trimCutEnd(start));
  const isUtf16 = /^(\xff\xfe|\xfe\xff)/.test(text);
  // Each packet of a transport stream starts with "G", unless it is encrypted.
  const isVideo = VIDEO.test(name) && !isUtf16 &&
    // deno-lint-ignore no-control-regex
    (/[\0-\x08]/.test(text) || !isValid && text[0] === "G");
  if (isVideo) return "video/mp2t";
  // UTF-16 without a mark and ISO-2022-JP are valid UTF-8, by accident.
  const isLookalike = text[0] === "\0" || text[1] === "\0" ||
    text.includes("\x1b$B");
  const isSo = isValid && !isLookalike && !declaresAnother(type, text);
  return isSo ? type : type.slice(0, -UTF8.length);
}

/** Drops the last character, which may lack some of its bytes. */
function trimCutEnd(bytes: Uint8Array): Uint8Array {
  let end = bytes.length - 1;
  while (end > bytes.length - 4 && bytes[end] >> 6 === 0b10) end--;
  return view(bytes, 0, end);
}

const XML_DECLARATION = /^<\?xml[^>]*\sencoding\s*=\s*["']([\w:.-]+)/;
const CSS_RULE = /^@charset "([\w:.-]+)";/;
const META = /<meta\s[^<>]*?charset\s*=\s*["']?\s*([\w:.-]+)/i;

function declaresAnother(type: string, text: string): boolean {
  const match = type.startsWith("text/html")
    ? META.exec(text.replace(/<!--.*?(-->|$)/gs, ""))
    : type.startsWith("text/css") && CSS_RULE.exec(text);
  const label = (match || XML_DECLARATION.exec(text))?.[1];
  return label !== undefined && !/^utf-?8$/i.test(label);
}
