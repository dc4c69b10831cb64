import { view } from "../_internal/base/bytes.ts";
import type { StreamServer } from "../socketserver/mod.ts";
import { evaluateConditions } from "./_conditions.ts";
import {
  type Content,
  copyRange,
  openContent,
  startOf,
} from "./_file_content.ts";
import { type Found, locate, type Root } from "./_locate.ts";
import { correctType } from "./_media_type.ts";
import { expandStart, type Variant } from "./_variant.ts";
import type { BaseHTTPRequestHandler } from "./base_handler.ts";

type Handler = BaseHTTPRequestHandler<StreamServer>;

function open(root: Root, file: Found): Content {
  return openContent(file, () => locate(root, file.segments));
}

function close({ source }: Content): void {
  if (!(source instanceof Uint8Array)) source.close();
}

/** Checks a built-in type against the start of the uncompressed text. */
function checkType(
  root: Root,
  variant: Variant,
  sent: Content,
  type: string,
): string {
  const { name, coding, original } = variant;
  if (!original) {
    const start = expandStart(startOf(sent), coding!);
    return start ? correctType(name, type, start) : type.split(";")[0];
  }
  const plain = coding ? open(root, original) : sent;
  try {
    return plain.checkedType ??= correctType(name, type, startOf(plain));
  } finally {
    if (plain !== sent) close(plain);
  }
}

/** Answers GET or HEAD with a file. A type that `needsCheck` may be corrected. */
export function sendFile(
  handler: Handler & Root,
  variant: Variant,
  type: string,
  needsCheck: boolean,
): void | Promise<void> {
  const content = open(handler, variant.file);
  const { source } = content;
  let range;
  try {
    if (needsCheck) type = checkType(handler, variant, content, type);
    range = sendHead(handler, content, type, variant.coding);
  } finally {
    if (!range) close(content);
  }
  if (!range) return;
  if (!(source instanceof Uint8Array)) {
    return copyRange(source, range, handler.wfile).finally(() =>
      source.close()
    );
  }
  const isWhole = range.end - range.start === source.length;
  return handler.wfile.write(
    isWhole ? source : view(source, range.start, range.end),
  );
}

/** Sends the head, and returns the range that is to follow it, if any. */
function sendHead(
  handler: Handler,
  content: Content,
  type: string,
  coding: string | undefined,
): { start: number; end: number } | void {
  const isGet = handler.command !== "HEAD";
  const outcome = evaluateConditions(handler.lazyHeaders, content, isGet);
  const { status, start, end } = outcome;
  if (status === 412) return handler.sendError(412);
  if (status === 416) {
    const headers = { "Content-Range": `bytes */${content.size}` };
    return handler.sendError(416, undefined, undefined, headers);
  }
  handler.sendResponse(status);
  handler.sendHeader("ETag", content.etag);
  handler.sendHeader("Last-Modified", content.lastModified);
  handler.sendHeader("Vary", "Accept-Encoding");
  if (status === 304) return handler.endHeaders();
  handler.sendHeader("Content-Type", type);
  handler.sendHeader("Accept-Ranges", "bytes");
  handler.sendHeader("Content-Length", end - start);
  if (coding) handler.sendHeader("Content-Encoding", coding);
  if (status === 206) {
    const range = `bytes ${start}-${end - 1}/${content.size}`;
    handler.sendHeader("Content-Range", range);
  }
  handler.endHeaders();
  if (isGet) return outcome;
}
