// Reads an HTTP or SCGI response as sloppy servers write it. Requests are parsed
// strictly, and elsewhere: there, a loose reading would let one hide in another.

import { latin1 } from "../base/bytes.ts";
import { excerpt } from "../base/escape.ts";
import { Fields, hasToken, HEAD_DEFAULTS, TOKEN } from "./head.ts";
import type { BufferedReader } from "../socket/reader.ts";

/** What came is no response, however loosely it is read. */
export class MalformedResponse extends Error {}

export interface ResponseHead {
  status: number;
  reason: string;
  fields: Fields;
  isHttp11: boolean;
}

const { maxHeadSize } = HEAD_DEFAULTS;
const STATUS_LINE = /^HTTP\/([\d.]+)[ \t]+(.*)/i;
const LF = 10;
const CR = 13;

const endedEarly = () =>
  new Deno.errors.UnexpectedEof("the server closed before it had answered");

/** A line that has arrived, without its end, which may be a bare LF. */
function takeLine(reader: BufferedReader): string | undefined {
  const { block, start } = reader;
  let end = start;
  while (end < reader.end && block[end] !== LF) end++;
  if (end === reader.end) return undefined;
  reader.skip(end + 1 - start);
  return latin1(
    block,
    start,
    end > start && block[end - 1] === CR ? end - 1 : end,
  );
}

async function readLine(reader: BufferedReader): Promise<string> {
  while (true) {
    const line = takeLine(reader);
    if (line !== undefined) return line;
    if (reader.buffered > maxHeadSize) {
      throw new MalformedResponse(`A line is over ${maxHeadSize} bytes`);
    }
    if (!await reader.fill()) throw endedEarly();
  }
}

/** The lines of a head or a trailer, with folded ones joined (RFC 9112 §5.2). */
async function readSection(reader: BufferedReader): Promise<string[]> {
  const lines: string[] = [];
  for (
    let line, size = 0;
    (line = takeLine(reader) ?? await readLine(reader)) !== "";
  ) {
    if ((size += line.length + 2) > maxHeadSize) {
      throw new MalformedResponse(`The head is over ${maxHeadSize} bytes`);
    }
    const isFolded = /^[ \t]/.test(line) && lines.length > 0;
    lines.push(isFolded ? `${lines.pop()} ${line.trimStart()}` : line);
  }
  return lines;
}

/** A line that is no field, such as a status line, is passed over. */
function fieldsOf(lines: string[]): Fields {
  const fields = new Fields();
  for (const line of lines) {
    const colon = line.indexOf(":");
    const name = line.slice(0, Math.max(colon, 0)).trim();
    if (!TOKEN.test(name)) continue;
    fields.addLine(name + line.slice(colon).replace(/[\0\r]/g, " "));
  }
  return fields;
}

/** Tells another protocol from HTTP at once, since that may never end a line. */
async function findStatusLine(reader: BufferedReader): Promise<void> {
  while (true) {
    const start = latin1(
      reader.block,
      reader.start,
      Math.min(reader.end, reader.start + 5),
    );
    if (start.toUpperCase() === "HTTP/") return;
    // Some servers end a body with a line end that its length did not count.
    if (/^[\r\n]/.test(start)) reader.skip(1);
    else if (start.length === 5) {
      throw new MalformedResponse("It has no status line");
    } else if (!await reader.fill()) throw endedEarly();
  }
}

/** The next head that is not an interim one. A 101 ends HTTP, so it is final. */
export async function readResponseHead(
  reader: BufferedReader,
  { isScgi = false } = {},
): Promise<ResponseHead> {
  while (true) {
    if (!isScgi) await findStatusLine(reader);
    const lines = await readSection(reader);
    const [, version, rest] = STATUS_LINE.exec(lines[0] ?? "") ?? [];
    const fields = fieldsOf(lines);
    const text = rest ?? (isScgi ? fields.get("status") ?? "200" : "");
    if (!/^\d{3}(?!\S)/.test(text)) {
      throw new MalformedResponse("It has no status");
    }
    const status = parseInt(text);
    if (status < 200 && status !== 101) continue;
    const isHttp11 = !isScgi && version === "1.1";
    return { status, reason: text.slice(4).trim(), fields, isHttp11 };
  }
}

/** The body's length, or `Infinity` if it runs to the close (RFC 9112 §6.3). */
export function responseFraming(
  { status, fields }: ResponseHead,
  method: string,
): number | "chunked" {
  if (method === "HEAD" || [101, 204, 304].includes(status)) return 0;
  const coding = fields.get("transfer-encoding") ?? "";
  if (/gzip|deflate|compress/i.test(coding)) {
    throw new MalformedResponse(`Its Transfer-Encoding is ${excerpt(coding)}`);
  }
  if (hasToken(coding, "chunked")) return "chunked";
  const field = fields.get("content-length") ?? "";
  if (/^\d+$/.test(field)) return Number(field);
  const lengths = field.split(",").map((item) =>
    /^\s*\d+\s*$/.test(item) ? Number(item) : Infinity
  );
  if (new Set(lengths).size === 1) return lengths[0];
  throw new MalformedResponse(`Its lengths differ: ${excerpt(field)}`);
}

async function* bytesOf(
  reader: BufferedReader,
  length: number,
): AsyncGenerator<Uint8Array> {
  for (let left = length; left > 0;) {
    const part = await reader.read(left);
    if (!part && length === Infinity) return;
    if (!part) throw endedEarly();
    left -= part.length;
    yield part;
  }
}

async function* chunksOf(reader: BufferedReader): AsyncGenerator<Uint8Array> {
  while (true) {
    const line = await readLine(reader);
    const [, digits] = /^[ \t]*([\da-f]+)[ \t]*(?:;|$)/i.exec(line) ?? [];
    if (!digits) {
      throw new MalformedResponse(`Malformed chunk size ${excerpt(line)}`);
    }
    const size = parseInt(digits, 16);
    if (size === 0) return void await readSection(reader);
    yield* bytesOf(reader, size);
    if (await readLine(reader) === "") continue;
    throw new MalformedResponse("A chunk is longer than its size says");
  }
}

/** The body, piece by piece as it comes. Throws if it ends before its framing does. */
export function bodyOf(
  reader: BufferedReader,
  framing: number | "chunked",
): AsyncGenerator<Uint8Array> {
  return framing === "chunked" ? chunksOf(reader) : bytesOf(reader, framing);
}

/** Milliseconds for which the connection may be kept, once the body has been read. */
export function keepAliveTime({ fields, isHttp11 }: ResponseHead): number {
  const isFramedTwice = fields.get("transfer-encoding") !== undefined &&
    fields.get("content-length") !== undefined;
  const willClose = !isHttp11 || hasToken(fields.get("connection"), "close");
  if (willClose || isFramedTwice) return 0;
  const seconds = /timeout=(\d+)/i.exec(fields.get("keep-alive") ?? "")?.[1];
  // A second is left for the next request's way to the server.
  return (Number(seconds ?? Infinity) - 1) * 1000;
}
