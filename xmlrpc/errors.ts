/**
 * A call's failure, as XML-RPC carries it. A served function throws or returns one
 * to send it, and the client rejects with it.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Fault, ServerProxy, SimpleXMLRPCServer } from "@batteries/net/xmlrpc";
 *
 * await using server = new SimpleXMLRPCServer({ port: 0 });
 * server.registerFunction(function open() {
 *   throw new Fault(403, "Locked");
 * });
 * server.serveForever();
 * using proxy = new ServerProxy(`http://127.0.0.1:${server.serverPort}`);
 * await assert.rejects(proxy.call("open"), { faultCode: 403 });
 * ```
 */
export class Fault extends Error {
  /** The error's name. */
  override name = "Fault";
  /** A number, or with some servers a string. */
  readonly faultCode: number | string;
  /** What went wrong. It is the `message` too. */
  readonly faultString: string;

  /** Makes a fault. */
  constructor(faultCode: number | string, faultString: string) {
    super(faultString);
    this.faultCode = faultCode;
    this.faultString = faultString;
  }
}

/**
 * The server answered, but not with an XML-RPC reply. If it sent a fault with an
 * HTTP error, that `Fault` is the `cause`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { ProtocolError, ServerProxy } from "@batteries/net/xmlrpc";
 *
 * const proxy = new ServerProxy("http://rpc.test", {
 *   fetch: () => new Response("Try later", { status: 503 }),
 * });
 * const error = await proxy.call("list").catch((error) => error);
 * assert.ok(error instanceof ProtocolError);
 * assert.deepEqual([error.status, error.body], [503, "Try later"]);
 * ```
 */
export class ProtocolError extends Error {
  /** The error's name. */
  override name = "ProtocolError";
  /** What was called, without credentials or query. */
  readonly url: string;
  /** The HTTP status, or 0 if the answer was not HTTP. */
  readonly status: number;
  /** The answer's header fields. */
  readonly headers: Headers;
  /** The start of the answer's body. */
  readonly body: string;

  /** Made by `ServerProxy`. */
  constructor(
    message: string,
    answer: Pick<ProtocolError, "url" | "status" | "headers" | "body">,
    options?: ErrorOptions,
  ) {
    super(message, options);
    this.url = answer.url;
    this.status = answer.status;
    this.headers = answer.headers;
    this.body = answer.body;
  }
}
