// One request and its answer, over HTTP or SCGI. `fetch` is of no use here: it
// sends a POST again when a kept connection turns out to be closed.

import { fromLatin1, latin1 } from "../_internal/base/bytes.ts";
import type { Connection } from "../_internal/socket/connection.ts";
import { LimitError } from "../_internal/base/errors.ts";
import { BodySource } from "../_internal/http/body.ts";
import { framingOf } from "../_internal/http/framing.ts";
import {
  type Fields,
  hasToken,
  HEAD_DEFAULTS,
  HeadParser,
  HttpError,
} from "../_internal/http/head.ts";
import { BufferedReader } from "../_internal/socket/reader.ts";
import { tooLarge } from "./_settings.ts";
import type { Target } from "./_target.ts";

export interface Answer {
  status: number;
  fields: Fields;
  /** Only its start, unless the status is 200. */
  body: Uint8Array;
  /** For how many milliseconds the connection is good for another request. */
  keepFor: number;
}

/** Less than the five seconds after which many servers close. */
const KEEP_FOR = 4000;

const ERROR_BODY = 16 * 1024;

function headOf(target: Target, headers: Headers, length: number): string {
  if (target.protocol !== "scgi") {
    const fields = [...headers].map(([name, value]) =>
      `${
        name.replace(/\b[a-z]/g, (first) => first.toUpperCase())
      }: ${value}\r\n`
    );
    return `POST ${target.path} HTTP/1.1\r\n${fields.join("")}` +
      `Content-Length: ${length}\r\n\r\n`;
  }
  const variables = [
    ["CONTENT_LENGTH", length],
    ["SCGI", 1],
    ["REQUEST_METHOD", "POST"],
    ["REQUEST_URI", target.path],
    ...[...headers].map(([name, value]) => [
      (name === "content-type" ? name : `http-${name}`)
        .toUpperCase().replaceAll("-", "_"),
      value,
    ]),
  ].flat().map((item) => `${item}\0`).join("");
  return `${variables.length}:${variables},`;
}

async function readHead(
  reader: BufferedReader,
  isScgi: boolean,
): Promise<{ status: number; fields: Fields; isModern: boolean }> {
  const more = async () => {
    if (await reader.fill()) return;
    throw new Deno.errors.UnexpectedEof("the server closed before it answered");
  };
  while (reader.buffered < 5) await more();
  const isHttp =
    latin1(reader.block, reader.start, reader.start + 5) === "HTTP/";
  if (!isHttp && !isScgi) throw new HttpError(0, "It has no status line");
  const parser = new HeadParser(HEAD_DEFAULTS, isHttp);
  while (!parser.feed(reader)) await more();
  const { startLine, fields } = parser;
  const line = isHttp ? startLine.slice(9) : fields.get("status") ?? "200";
  if (!/^\d{3}(?!\S)/.test(line)) throw new HttpError(0, "It has no status");
  const isModern = !isScgi && startLine.startsWith("HTTP/1.1");
  return { status: parseInt(line), fields, isModern };
}

/** An error's page is worth what comes of it, whole or not. */
async function readStart(body: BufferedReader): Promise<Uint8Array> {
  while (body.buffered < ERROR_BODY && await body.fill().catch(() => false));
  return body.take(body.buffered);
}

export async function exchange(
  { reader, writer }: Connection,
  request: { target: Target; headers: Headers; body: Uint8Array },
  maxSize: number,
): Promise<Answer> {
  const { target, headers } = request;
  writer.push(fromLatin1(headOf(target, headers, request.body.length)));
  // Not awaited: a refusal may come while the body is still leaving.
  writer.write(request.body);
  let head;
  do head = await readHead(reader, target.protocol === "scgi"); while (
    head.status < 200
  );
  const { status, fields, isModern } = head;
  const isEmpty = status === 204 || status === 304;
  const framing = isEmpty ? 0 : framingOf(fields) ?? Infinity;
  const source = new BodySource(reader, framing);
  const content = new BufferedReader(source);
  if (status !== 200) {
    return { status, fields, body: await readStart(content), keepFor: 0 };
  }
  if (Number(fields.get("content-length")) > maxSize) throw tooLarge(maxSize);
  const body = await content.readAll(maxSize).catch((error) => {
    throw error instanceof LimitError ? tooLarge(maxSize) : error;
  });
  const hint = /timeout=(\d+)/i.exec(fields.get("keep-alive") ?? "")?.[1];
  const keepFor = isModern && !hasToken(fields.get("connection"), "close")
    ? Math.min(KEEP_FOR, Number(hint ?? Infinity) * 1000 - 1000)
    : 0;
  return { status, fields, body, keepFor };
}
