// Reading the head of a script's output (RFC 3875 §6).

import { latin1 } from "../_internal/base/bytes.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { framingOf } from "../_internal/http/framing.ts";
import { Fields, HEAD_DEFAULTS, HeadParser } from "../_internal/http/head.ts";
import {
  readResponseHead,
  type ResponseHead,
} from "../_internal/http/response.ts";
import type { BufferedReader } from "../_internal/socket/reader.ts";
import { declaredFraming } from "./_gateway.ts";

interface ScriptHead extends Omit<ResponseHead, "isHttp11"> {
  /** The declared length, `Infinity` if there is none, or `"chunked"`. */
  framing: number | "chunked";
  /** The path that the server itself is to answer with (§6.2.2). */
  localPath?: string;
}

const STATUS_LINE = "HTTP/";

/** Throws if the head is malformed. */
export async function readScriptHead(
  output: BufferedReader,
): Promise<ScriptHead> {
  while (output.buffered < STATUS_LINE.length && await output.fill());
  const { block, start, buffered } = output;
  const end = start + Math.min(buffered, STATUS_LINE.length);
  if (latin1(block, start, end) === STATUS_LINE) {
    // A script of the `nph-` kind writes a whole HTTP response (§5).
    const head = await readResponseHead(output);
    if (head.status === 101) throw new Error("A script can't switch protocols");
    return { ...head, framing: declaredFraming(head) };
  }
  const parser = new HeadParser(HEAD_DEFAULTS, false);
  while (!parser.feed(output)) {
    if (await output.fill()) continue;
    throw new Error("The output ended before its head did");
  }
  return interpret(parser.fields);
}

function interpret(printed: Fields): ScriptHead {
  const fields = new Fields();
  for (const [name, value] of printed.entries()) {
    const isSingle = /^(content-(length|type)|location|status)$/.test(name);
    const earlier = isSingle ? fields.get(name) : undefined;
    // A field without a value counts as not sent (§6.3).
    if (value === "" || value === earlier) continue;
    if (earlier === undefined) fields.list.push(name, value);
    else if (name === "content-type") fields.set(name, value);
    else throw new Error(`The head has two values for ${name}`);
  }
  const location = fields.get("location");
  if (!location && !fields.get("status") && !fields.get("content-type")) {
    throw new Error("The head has no Content-Type, Location or Status");
  }
  const framing = framingOf(fields) ?? Infinity;
  if (framing === "chunked") {
    throw new Error(
      "A script may not send Transfer-Encoding (RFC 3875 §6.3.4)",
    );
  }
  const text = fields.get("status") ?? (location ? "302" : "200");
  const [, code, reason = ""] = /^([2-5]\d\d)(?:[ \t]+(.*))?$/.exec(text) ?? [];
  if (!code) throw new Error(`Malformed Status ${excerpt(text)}`);
  // Any other field, such as a cookie, is for the client.
  const isLocal = fields.list.length === 2 &&
    /^\/(?!\/)[!-~]*$/.test(location ?? "");
  const localPath = isLocal ? location : undefined;
  return { status: +code, reason, fields, framing, localPath };
}
