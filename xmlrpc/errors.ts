/** A call's failure, as XML-RPC carries it. Throw one to send one. */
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
