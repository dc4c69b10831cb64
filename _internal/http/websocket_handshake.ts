// The server's answer to a WebSocket's opening request (RFC 6455 §4.2). No I/O.

import { getBuiltinModule } from "../base/builtin.ts";
import { hasToken, HttpError } from "./head.ts";

const KEY_SUFFIX = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";

/** A request that opens no WebSocket. The error page is sent with `fields`. */
export class HandshakeError extends HttpError {
  readonly fields: Record<string, string>;

  constructor(
    status: number,
    message: string,
    fields: Record<string, string> = {},
  ) {
    super(status, message);
    this.fields = fields;
  }
}

export interface OpeningRequest {
  method: string;
  version: string;
  /** `get` is asked for names in lower case. */
  fields: { get(name: string): string | null | undefined };
}

/**
 * The fields of the 101, and the first of `protocols` that the client offers, or
 * `""`. Throws a `HandshakeError` for any other request.
 */
export function acceptHandshake(
  { method, version, fields }: OpeningRequest,
  protocols: readonly string[] = [],
): { fields: Record<string, string>; protocol: string } {
  const get = (name: string) => fields.get(name) ?? "";
  const upgrade = { "Upgrade": "websocket", "Connection": "Upgrade" };
  if (!hasToken(get("upgrade"), "websocket")) {
    throw new HandshakeError(426, "Only a WebSocket is served here", upgrade);
  }
  if (method !== "GET") {
    throw new HandshakeError(405, "A WebSocket opens with GET", {
      "Allow": "GET",
    });
  }
  if (version === "HTTP/1.0" || !hasToken(get("connection"), "upgrade")) {
    throw new HandshakeError(
      400,
      "A WebSocket needs HTTP/1.1 and Connection: Upgrade",
    );
  }
  if (get("transfer-encoding") || Number(get("content-length")) > 0) {
    throw new HandshakeError(400, "A WebSocket's request has no body");
  }
  const key = get("sec-websocket-key");
  if (!/^[A-Za-z\d+/]{22}==$/.test(key)) {
    throw new HandshakeError(
      400,
      "Sec-WebSocket-Key must be 16 bytes in base64",
    );
  }
  if (get("sec-websocket-version") !== "13") {
    throw new HandshakeError(426, "Only version 13 of WebSocket is spoken", {
      ...upgrade,
      "Sec-WebSocket-Version": "13",
    });
  }
  const offered = get("sec-websocket-protocol").split(",").map((name) =>
    name.trim()
  );
  const protocol = protocols.find((name) => offered.includes(name)) ?? "";
  const accept = getBuiltinModule("node:crypto").createHash("sha1").update(
    key + KEY_SUFFIX,
  ).digest("base64");
  return {
    fields: {
      ...upgrade,
      "Sec-WebSocket-Accept": accept,
      ...protocol && { "Sec-WebSocket-Protocol": protocol },
    },
    protocol,
  };
}
