import { concat, latin1, toBytes, view } from "../_internal/base/bytes.ts";
import { readUpTo } from "./_body.ts";
import { answerPost } from "./_post.ts";
import { serviceOf, SimpleXMLRPCDispatcher } from "./dispatcher.ts";

/** The request's fields, from the variables of RFC 3875 §4.1. */
function headersOf(env: Record<string, string>): Headers {
  const headers = new Headers();
  for (const [variable, value] of Object.entries(env)) {
    const name = /^(?:HTTP_|(?=CONTENT_(?:TYPE|LENGTH)$))(\w+)$/.exec(variable);
    if (!name || /[\r\n]/.test(value)) continue;
    headers.set(name[1].replaceAll("_", "-"), latin1(toBytes(value)));
  }
  return headers;
}

/**
 * Answers one call as a CGI script. It needs `--allow-env`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { CGIXMLRPCRequestHandler, dumps } from "@batteries/net/xmlrpc";
 *
 * const handler = new CGIXMLRPCRequestHandler();
 * const calls: string[] = [];
 * handler.registerFunction((text: string) => calls.push(text), "note");
 * // A script passes no argument, and so answers the web server's request.
 * await handler.handleRequest(dumps(["hello"], { methodName: "note" }));
 * assert.deepEqual(calls, ["hello"]);
 * ```
 */
export class CGIXMLRPCRequestHandler extends SimpleXMLRPCDispatcher {
  /**
   * Answers `request`, or else standard input, on standard output.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { CGIXMLRPCRequestHandler, dumps } from "@batteries/net/xmlrpc";
   *
   * const handler = new CGIXMLRPCRequestHandler();
   * const calls: string[] = [];
   * handler.registerFunction((text: string) => calls.push(text), "note");
   * // A script passes no argument, and so answers the web server's request.
   * await handler.handleRequest(dumps(["hello"], { methodName: "note" }));
   * assert.deepEqual(calls, ["hello"]);
   * ```
   */
  async handleRequest(request?: string | Uint8Array): Promise<void> {
    const env = Deno.env.toObject();
    const headers = headersOf(env);
    const length = Number(headers.get("content-length") || Infinity);
    const { REMOTE_ADDR: hostname, REMOTE_PORT: port = "0" } = env;
    const answer = await answerPost(serviceOf(this), {
      method: request === undefined && env.REQUEST_METHOD || "POST",
      caller: {
        clientAddress: hostname ? { hostname, port: Number(port) } : undefined,
        headers,
      },
      headers,
      read: (maxSize) =>
        request === undefined
          ? readUpTo(Deno.stdin.readable, maxSize, length)
          : Promise.resolve(toBytes(request)),
    });
    const body = toBytes(answer.body);
    const head = Object.entries({
      ...answer.status !== 200 && { Status: answer.status },
      ...answer.headers,
      "Content-Length": body.length,
    }).map(([name, value]) => `${name}: ${value}\r\n`).join("");
    const output = concat([toBytes(`${head}\r\n`), body]);
    for (let at = 0; at < output.length;) {
      at += await Deno.stdout.write(view(output, at));
    }
  }
}
