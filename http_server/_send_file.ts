import { view } from "../_internal/base/bytes.ts";
import { accepts } from "../_internal/http/head.ts";
import type { StreamServer } from "../socketserver/mod.ts";
import { evaluateConditions } from "./_conditions.ts";
import { type Content, copyRange, openContent } from "./_file_content.ts";
import { type Found, locate, type Root } from "./_locate.ts";
import type { BaseHTTPRequestHandler } from "./base_handler.ts";

type Handler = BaseHTTPRequestHandler<StreamServer>;

const NEIGHBOURS = [["br", ".br"], ["gzip", ".gz"]];

/** Compressors round the time that they copy, and builds write in any order. */
const STALE_AFTER = 2000;

/** A compressed neighbour that the client takes, unless it is out of date. */
function choose(
  root: Root,
  file: Found,
  acceptEncoding: string | undefined,
): [Found, string?] {
  for (const [coding, suffix] of acceptEncoding ? NEIGHBOURS : []) {
    if (!accepts(acceptEncoding, coding)) continue;
    const segments = file.segments.with(-1, file.segments.at(-1) + suffix);
    const neighbour = locate(root, segments);
    if (!neighbour?.info.isFile) continue;
    const age = Number(file.info.mtime) - Number(neighbour.info.mtime);
    if (age <= STALE_AFTER) return [neighbour, coding];
  }
  return [file];
}

/** Answers GET or HEAD with a regular file. */
export function sendFile(
  handler: Handler & Root,
  original: Found,
  type: string,
): void | Promise<void> {
  const acceptEncoding = handler.lazyHeaders.get("accept-encoding");
  const [file, coding] = choose(handler, original, acceptEncoding);
  const content = openContent(file, () => locate(handler, file.segments));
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
