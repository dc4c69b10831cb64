// A call over HTTP, whichever server carries it.

import { Buffer } from "node:buffer";
import { gzip, WORTH_COMPRESSING } from "../_internal/http/gzip.ts";
import { accepts } from "../_internal/http/head.ts";
import { codingOf, decompress } from "./_body.ts";
import { tooLarge } from "./_settings.ts";
import type { Caller } from "./caller.ts";
import type { MethodDoc } from "./methods.ts";

export interface Post {
  method: string;
  caller: Caller;
  headers: { get(lowerCaseName: string): string | null | undefined };
  /** The body, or `undefined` if it is over `maxSize`. */
  read(maxSize: number): Promise<Uint8Array | undefined>;
}

export interface Answer {
  status: number;
  headers: Record<string, string>;
  body: Uint8Array<ArrayBuffer> | string;
}

/** A dispatcher, as the library's own servers use it. */
export interface Service {
  maxSize: number;
  answer(
    document: Uint8Array | string,
    caller: Caller,
    contentType?: string,
  ): Promise<Uint8Array<ArrayBuffer> | string>;
  describe(): (MethodDoc & { name: string })[];
}

function refusal(status: number, text: string, headers = {}): Answer {
  const type = { "Content-Type": "text/plain; charset=utf-8" };
  return { status, headers: { ...type, ...headers }, body: `${text}\n` };
}

export async function answerPost(
  service: Service,
  post: Post,
): Promise<Answer> {
  const { maxSize } = service;
  if (post.method !== "POST") {
    return refusal(405, "XML-RPC calls are sent with POST", { Allow: "POST" });
  }
  const coding = codingOf(post.headers.get("content-encoding"));
  if (!coding) {
    return refusal(415, "Only gzip and deflate are understood", {
      "Accept-Encoding": "gzip, deflate",
    });
  }
  const isTooLarge = Number(post.headers.get("content-length")) > maxSize;
  let call = isTooLarge ? undefined : await post.read(maxSize);
  try {
    if (call && coding !== "identity") {
      call = await decompress(call, coding, maxSize);
    }
  } catch {
    return refusal(400, `The body is not valid ${coding}`);
  }
  if (!call) return refusal(413, tooLarge(maxSize).message);

  const contentType = post.headers.get("content-type") ?? undefined;
  let body = await service.answer(call, post.caller, contentType);
  const headers: Answer["headers"] = { "Content-Type": "text/xml" };
  const isLong = body.length > WORTH_COMPRESSING;
  // The string is a tree of thousands of pieces, which each garbage collection
  // would copy for as long as it waits to be sent.
  if (isLong && typeof body === "string") body = Buffer.from(body);
  if (isLong && accepts(post.headers.get("accept-encoding"), "gzip")) {
    body = await gzip(body);
    headers["Content-Encoding"] = "gzip";
  }
  return { status: 200, headers, body };
}
