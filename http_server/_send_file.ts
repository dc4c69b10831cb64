import { view } from "../_internal/base/bytes.ts";
import { borrow, giveBack } from "../_internal/base/pool.ts";
import { Connection } from "../_internal/socket/connection.ts";
import type { FileRange } from "../_internal/socket/sendfile.ts";
import type { StreamServer } from "../socketserver/mod.ts";
import { evaluateConditions } from "./_conditions.ts";
import { type Content, openContent, startOf } from "./_file_content.ts";
import { type Found, locate, type Root } from "./_locate.ts";
import { correctType } from "./_media_type.ts";
import { type Choices, expandStart, type Variant } from "./_variant.ts";
import { folderUrl, targetOf, type UrlPath } from "./_url_path.ts";
import { type BaseHTTPRequestHandler, exchangeOf } from "./base_handler.ts";

type Handler = BaseHTTPRequestHandler<StreamServer>;

/** Bytes that are copied at a time. */
const BLOCK_SIZE = 256 * 1024;

/** Bytes that `sendfile` is given at a time, so that a cut reply is counted too. */
const SLICE_SIZE = 4 * 1024 * 1024;

function open(root: Root, file: Found): Content {
  return openContent(file, () => locate(root, file.segments));
}

function close({ source }: Content): void {
  if (!(source instanceof Uint8Array)) source.close();
}

/** Checks a built-in type against the start of the uncompressed text. */
function checkType(
  root: Root,
  { segments, original }: Choices,
  { coding }: Variant,
  sent: Content,
  type: string,
): string {
  const name = segments.at(-1)!;
  if (!original) {
    const start = expandStart(startOf(sent), coding!);
    return start ? correctType(name, type, start) : type.split(";")[0];
  }
  const plain = coding ? open(root, original) : sent;
  try {
    return plain.version.checkedType ??= correctType(
      name,
      type,
      startOf(plain),
    );
  } finally {
    if (plain !== sent) close(plain);
  }
}

/** Sends the client from a folder's name to the same with a slash. */
export function redirectToFolder(handler: Handler, url: UrlPath): void {
  const location = folderUrl(url.segments, targetOf(handler.requestLine));
  handler.sendResponse(301);
  handler.sendHeader("Location", location + url.query);
  handler.sendHeader("Content-Length", 0);
  handler.endHeaders();
}

/** Answers GET or HEAD with a file. A type that `needsCheck` may be corrected. */
export function sendFile(
  handler: Handler & Root,
  choices: Choices,
  variant: Variant,
  type: string,
  needsCheck: boolean,
): void | Promise<void> {
  const content = open(handler, variant.file);
  const { source } = content;
  let range;
  try {
    if (needsCheck) type = checkType(handler, choices, variant, content, type);
    range = sendHead(handler, content, type, variant.coding);
  } finally {
    if (!range) close(content);
  }
  if (!range) return;
  if (!(source instanceof Uint8Array)) {
    const { path } = variant.file;
    const { info } = content.version;
    return sendRange(handler, { ...range, file: source, info, path })
      .finally(() => source.close());
  }
  const isWhole = range.end - range.start === source.length;
  return handler.wfile.write(
    isWhole ? source : view(source, range.start, range.end),
  );
}

/** Sends part of a large file: by `sendfile` where that is on, or else through one block. */
async function sendRange(handler: Handler, range: FileRange): Promise<void> {
  const { wfile, request } = handler;
  const { reply } = exchangeOf(handler);
  let { start } = range;
  // A subclass with a `wfile` of its own must see the bytes.
  while (wfile === reply && start < range.end) {
    const end = Math.min(range.end, start + SLICE_SIZE);
    if (
      !await reply.sendFile(Connection.of(request), { ...range, start, end })
    ) break;
    start = end;
  }
  if (start === range.end) return;
  const block = borrow(BLOCK_SIZE);
  range.file.seekSync(start, Deno.SeekMode.Start);
  while (start < range.end) {
    const size = await range.file.read(
      view(block, 0, Math.min(range.end - start, block.length)),
    );
    if (size === null) break;
    await wfile.write(view(block, 0, size));
    start += size;
  }
  giveBack(block);
}

/** Sends the head, and returns the range that is to follow it, if any. */
function sendHead(
  handler: Handler,
  content: Content,
  type: string,
  coding: string | undefined,
): { start: number; end: number } | void {
  const isGet = handler.command !== "HEAD";
  const outcome = evaluateConditions(
    exchangeOf(handler).headers,
    content,
    isGet,
  );
  const { status, start, end } = outcome;
  if (status === 412) return handler.sendError(412);
  if (status === 416) {
    const headers = { "Content-Range": `bytes */${content.size}` };
    return handler.sendError(416, undefined, undefined, headers);
  }
  const { etag, isDated, lastModified } = content.version;
  handler.sendResponse(status);
  handler.sendHeader("ETag", etag);
  if (isDated) handler.sendHeader("Last-Modified", lastModified);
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
