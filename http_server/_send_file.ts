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

/** Checks a built-in type against the start of the uncompressed text. */
function checkType(
  root: Root,
  { name, coding, original, file }: Variant,
  type: string,
): string {
  const content = open(root, original ?? file);
  try {
    if (original) {
      return content.checkedType ??= correctType(name, type, startOf(content));
    }
    const start = expandStart(startOf(content), coding!);
    return start ? correctType(name, type, start) : type.split(";")[0];
  } finally {
    if (!(content.source instanceof Uint8Array)) content.source.close();
  }
}

/** Answers GET or HEAD with a file. A type that `needsCheck` may be corrected. */
export function sendFile(
  handler: Handler & Root,
  variant: Variant,
  type: string,
  needsCheck: boolean,
): void | Promise<void> {
  const { file, coding } = variant;
  if (needsCheck) type = checkType(handler, variant, type);
  const content = open(handler, file);
  const { source } = content;
  if (source instanceof Uint8Array) {
    const range = sendHead(handler, content, type, coding);
    if (!range) return;
    return handler.wfile.write(view(source, range.start, range.end));
  }
  return (async () => {
    using _closes = source;
    const range = sendHead(handler, content, type, coding);
    if (range) await copyRange(source, range, handler.wfile);
  })();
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
