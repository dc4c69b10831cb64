// What a request's head means to a server (RFC 9112 §3, §6 and §9). No I/O.

import { excerpt } from "../_internal/base/escape.ts";
import { framingOf } from "../_internal/http/framing.ts";
import {
  type Fields,
  hasToken,
  HttpError,
  parseRequestLine,
} from "../_internal/http/head.ts";

export interface RequestHead {
  method: string;
  /** In origin form, except for `OPTIONS *` and CONNECT. All of it ASCII. */
  path: string;
  version: string;
  fields: Fields;
  framing: number | "chunked";
  keepAlive: boolean;
  expectsContinue: boolean;
}

/** One request's fields, read without the cost of building a `Headers`. */
export interface LazyHeaders {
  /** All values of a name, joined by commas. */
  get(name: string): string | undefined;
  /** Each name, in lower case, with its value. */
  entries(): [string, string][];
  /** The handler's `headers`. Changes to it show here too. */
  toHeaders(): Headers;
}

export class RequestFields implements LazyHeaders {
  readonly #fields: Fields;
  #headers: Headers | undefined;

  constructor(fields: Fields) {
    this.#fields = fields;
  }

  get(name: string): string | undefined {
    return (this.#headers ?? this.#fields).get(name.toLowerCase()) ?? undefined;
  }

  entries(): [string, string][] {
    return this.#headers ? [...this.#headers] : this.#fields.entries();
  }

  toHeaders(): Headers {
    return this.#headers ??= new Headers(this.#fields.entries());
  }
}

const HOST = /^(?:\[[\w:.%-]+\]|[\w.~%!$&'()*+;=-]*)(?::\d*)?$/;
const ABSOLUTE = /^https?:\/\/([^/?]+)\/?(.*)$/i;

function pathOf(method: string, target: string, fields: Fields): string {
  if (/[^!-~]/.test(target)) {
    if (/[^!-~\x80-\xff]/.test(target)) {
      throw new HttpError(400, "The target holds a control character");
    }
    target = target.replace(
      /[\x80-\xff]/g,
      (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`,
    );
  }
  if (method === "CONNECT") {
    if (HOST.test(target) && /.:\d+$/.test(target)) return target;
    throw new HttpError(400, `Expected HOST:PORT, not ${excerpt(target)}`);
  }
  if (target[0] === "/" || (target === "*" && method === "OPTIONS")) {
    return target;
  }
  const [, host, rest] = ABSOLUTE.exec(target) ?? [];
  if (!host || !HOST.test(host)) {
    throw new HttpError(400, `Malformed target ${excerpt(target)}`);
  }
  fields.set("host", host);
  return `/${rest}`;
}

export function interpret(line: string, fields: Fields): RequestHead {
  const { method, target, version } = parseRequestLine(line);
  const isOld = version === "HTTP/1.0";
  const host = fields.get("host");
  if (host === undefined ? !isOld : !HOST.test(host)) {
    throw new HttpError(400, "The request needs one valid Host field");
  }
  if (isOld && fields.get("transfer-encoding") !== undefined) {
    throw new HttpError(400, "HTTP/1.0 has no Transfer-Encoding");
  }
  const framing = framingOf(fields) ?? 0;
  const expect = isOld ? undefined : fields.get("expect");
  if (expect !== undefined && expect.toLowerCase() !== "100-continue") {
    throw new HttpError(417, `Unknown expectation ${excerpt(expect)}`);
  }
  const connection = fields.get("connection");
  return {
    method,
    path: pathOf(method, target, fields),
    version,
    fields,
    framing,
    // What follows a refused CONNECT was meant for the tunnel, not for us.
    keepAlive: method !== "CONNECT" && !hasToken(connection, "close") &&
      (!isOld || hasToken(connection, "keep-alive")),
    expectsContinue: expect !== undefined && framing !== 0,
  };
}
