// Carries calls over HTTP or SCGI. The global `fetch` is of no use as a default: it
// sends a POST again when a kept connection turns out to be closed.

import { fromLatin1 } from "../_internal/base/bytes.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { nextTurn, onAbort } from "../_internal/base/turn.ts";
import { hasToken } from "../_internal/http/head.ts";
import {
  bodyOf,
  keepAliveTime,
  readResponseHead,
  responseFraming,
} from "../_internal/http/response.ts";
import { readBody } from "./_body.ts";
import { Dialer, proxyLoginLine } from "./_dialer.ts";
import { proxyFor } from "./_http_proxy.ts";
import { Pool } from "./_pool.ts";
import type { Incoming, Outgoing, Sender } from "./_sender.ts";
import { tooLarge } from "./_settings.ts";
import type { Target } from "./_target.ts";
import type { ClientSettings } from "./client_options.ts";

/** In TLS 1.3 a server refuses a client only after the client's handshake is over. */
const REFUSED_HANDSHAKE =
  /^ERR_SSL_.*ALERT_.*(CERTIFICATE|_CA|HANDSHAKE|DENIED)/;

/** A call that lacks more bytes than this lacks its end tag, and so can't run. */
const DISPENSABLE_BYTES = 32;

/** A proxy is told the whole URL, unless it only carries a tunnel (RFC 9112 §3.2.2). */
function httpHead(
  { protocol, host, path }: Target,
  headers: Headers,
  length: number,
  proxy?: Target,
): string {
  const start = proxy && protocol === "http"
    ? `POST http://${host}${path} HTTP/1.1\r\n${proxyLoginLine(proxy)}`
    : `POST ${path} HTTP/1.1\r\n`;
  const fields = [...headers].map(([name, value]) => {
    const spelt = name.replace(/\b[a-z]/g, (first) => first.toUpperCase());
    return `${spelt}: ${value}\r\n`;
  });
  return `${start}${fields.join("")}Content-Length: ${length}\r\n\r\n`;
}

function scgiHead(target: Target, headers: Headers, length: number): string {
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

export class SocketSender implements Sender {
  readonly #proxy: Target | undefined;
  readonly #pool: Pool;
  readonly #maxSize: number;

  constructor(target: Target, { proxy, caCerts, maxSize }: ClientSettings) {
    this.#proxy = proxyFor(target, proxy);
    for (const secret of this.#proxy?.secrets ?? []) target.secrets.add(secret);
    this.#pool = new Pool(new Dialer(target, this.#proxy, caCerts || []));
    this.#maxSize = maxSize;
  }

  async send(call: Outgoing, headers: Headers): Promise<Incoming> {
    const { target, body, signal } = call;
    const maxSize = this.#maxSize;
    const isScgi = target.protocol === "scgi";
    const head = fromLatin1(
      (isScgi ? scgiHead : httpHead)(target, headers, body.length, this.#proxy),
    );
    const pooled = await this.#pool.take(call);
    const { connection } = pooled;
    const { reader, writer } = connection;
    const forget = onAbort(signal, () => connection.abort());
    const received = reader.received;
    const end = pooled.bytesSent + head.length + body.length;
    let keepFor = 0;
    try {
      call.mayHaveRun = true;
      writer.push(head);
      // Not awaited: a refusal may come while the body is still leaving.
      writer.write(body);
      const response = await readResponseHead(reader, { isScgi });
      const { status, fields } = response;
      const framing = responseFraming(response, "POST");
      const length = Number.isFinite(framing) ? Number(framing) : 0;
      if (status === 200 && length > maxSize) throw tooLarge(maxSize);
      const content = await readBody(bodyOf(reader, framing), status, maxSize);
      const isLast = content.cutOffBy || status !== 200 ||
        hasToken(headers.get("connection") ?? "", "close");
      if (!isLast) keepFor = keepAliveTime(response);
      const coding = fields.get("content-encoding");
      return { status, fields, coding, ...content };
    } catch (error) {
      if (reader.received > received) throw error;
      if (!signal.aborted) this.#pool.noteLostCall(pooled);
      connection.abort();
      // A write that has succeeded may not have been counted yet.
      await nextTurn();
      const isRefused = received === 0 &&
        REFUSED_HANDSHAKE.test(Object(error).code);
      call.mayHaveRun = !isRefused &&
        end - pooled.bytesSent <= DISPENSABLE_BYTES;
      if (call.mayHaveRun) throw error;
      const step = isRefused ? "connect" : "send the call";
      const text = `Cannot ${step} to ${target.label}: ${messageOf(error)}`;
      throw new Error(text, { cause: error });
    } finally {
      forget();
      this.#pool.giveBack(pooled, keepFor);
    }
  }

  close(): void {
    this.#pool.close();
  }
}
