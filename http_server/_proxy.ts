// Passes a request on to another server, over a connection of its own.

import { fromLatin1 } from "../_internal/base/bytes.ts";
import { Deadline } from "../_internal/base/deadline.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { ignore, onAbort } from "../_internal/base/turn.ts";
import { hasToken } from "../_internal/http/head.ts";
import { PooledConnection } from "../_internal/http/pool.ts";
import {
  bodyOf,
  readResponseHead,
  responseFraming,
} from "../_internal/http/response.ts";
import { connect } from "../_internal/socket/connect.ts";
import { Connection } from "../_internal/socket/connection.ts";
import { watchClient } from "./_client_watch.ts";
import {
  declaredFraming,
  endToEnd,
  giveUp,
  type Handler,
  relayHead,
} from "./_gateway.ts";
import { decodeLeniently, isPrefix, parseUrlPath } from "./_url_path.ts";
import { exchangeOf, watchLogHook } from "./base_handler.ts";

/** Fields that we write ourselves, or by which a client could pose as another. */
const REPLACED =
  /^(content-length|expect|forwarded|host|x.forwarded.*|x.real.ip)$/;

/** Checks one entry of `proxyByPrefix`, and gives its URL. */
export function parseUpstream(prefix: string, address: string | URL): URL {
  const url = URL.parse(address);
  const isOrigin = url && /^https?:$/.test(url.protocol) &&
    url.href === `${url.origin}/`;
  if (isOrigin && /^(\/(?!\.\.?(\/|$))[^/*?#%]*)+$/.test(prefix)) return url;
  throw new TypeError(
    `Cannot proxy ${excerpt(prefix)} to ${excerpt(`${address}`)}: expected ` +
      "a path such as /api, and a URL with no path, such as http://127.0.0.1:3000",
  );
}

/**
 * The server of the longest prefix. That must start the path both before and
 * after its dot segments are resolved, since servers differ in which they route.
 */
export function upstreamFor(
  routes: Readonly<Record<string, string | URL>>,
  target: string,
): URL | undefined {
  let best: URL | undefined;
  let longest = "";
  for (const prefix in routes) {
    const url = parseUpstream(prefix, routes[prefix]);
    const resolved = parseUrlPath(target, decodeLeniently)?.segments;
    const written = target.split("?")[0].split("/").slice(1);
    const fits = resolved && isPrefix(prefix, resolved) &&
      isPrefix(prefix, written.map(decodeLeniently));
    if (fits && prefix.length > longest.length) [best, longest] = [url, prefix];
  }
  return best;
}

/** The protocols that a request asks for. HTTP/2 could reach past the prefix. */
function upgradeOf({ headers, requestVersion }: Handler): string | null {
  const protocols = headers.get("upgrade");
  const isAsked = hasToken(headers.get("connection") ?? "", "upgrade") &&
    requestVersion !== "HTTP/1.0" && !headers.has("transfer-encoding") &&
    !Number(headers.get("content-length"));
  return isAsked && !/\bh2c?\b/i.test(protocols ?? "") ? protocols : null;
}

function requestHead(handler: Handler, url: URL): Uint8Array {
  const { headers, request: { remoteAddr } } = handler;
  const host = headers.get("host");
  const upgrade = upgradeOf(handler);
  const ours = Object.entries({
    // Under TLS, it must be the name that the certificate was asked for.
    "Host": url.protocol === "http:" && host || url.host,
    "Content-Length": headers.get("content-length"),
    "Transfer-Encoding": headers.has("transfer-encoding") && "chunked",
    "Connection": upgrade && "Upgrade",
    "Upgrade": upgrade,
    "X-Forwarded-For": "hostname" in remoteAddr && remoteAddr.hostname,
    "X-Forwarded-Host": host,
    "X-Forwarded-Proto": handler.secure ? "https" : "http",
  }).filter(([, value]) => value);
  const kept = endToEnd([...headers]).filter(([name]) => !REPLACED.test(name));
  const target = handler.path.replace(/[^!-~]+/g, encodeURI);
  let head = `${handler.command} ${target} HTTP/1.1\r\n`;
  for (const [name, value] of [...ours, ...kept]) {
    head += `${name}: ${value}\r\n`;
  }
  return fromLatin1(`${head}\r\n`);
}

/** One request and its reply, between a client and an upstream server. */
export class Relay {
  readonly #handler: Handler;
  readonly #client: Connection;
  readonly #timeout: number;
  readonly #stop = new AbortController();
  readonly #deadline: Deadline = new Deadline(() => {
    if (this.#waitsForClient > 0) return;
    if (this.#isEventStream && !this.#client.reader.ended) {
      return this.#deadline.set(this.#timeout);
    }
    const message = `Silent for ${this.#timeout} ms (proxySilenceTimeout)`;
    this.#stop.abort(new Deno.errors.TimedOut(message));
  });
  #waitsForClient = 0;
  /** Events may be any time apart, for as long as the client listens. */
  #isEventStream = false;
  /** Why the client could not be read from or written to. */
  #clientFailure: unknown;

  constructor(handler: Handler, timeout: number) {
    this.#handler = handler;
    this.#client = Connection.of(handler.request);
    this.#timeout = timeout;
  }

  /** Answers with what the server at `url` says, or with 502 or 504. */
  async forward(url: URL): Promise<void> {
    const { origin } = url;
    const handler = this.#handler;
    const client = this.#client;
    const forget = watchClient(client, () => {
      if (client.closed) this.#loseClient(client.writer.failure);
    });
    try {
      await this.#exchange(await this.#dial(url), url);
    } catch (error) {
      if (this.#clientFailure) throw this.#clientFailure;
      if (error instanceof Deno.errors.NotCapable) throw error;
      const why = messageOf(error);
      watchLogHook(handler, handler.logError("Proxy to %s: %s", origin, why));
      giveUp(handler, error instanceof Deno.errors.TimedOut ? 504 : 502);
    } finally {
      forget();
      this.#stop.abort();
      this.#deadline.dispose();
    }
  }

  async #dial(url: URL): Promise<Connection> {
    const { signal } = this.#stop;
    const isTls = url.protocol === "https:";
    const hostname = url.hostname.replace(/^\[|\]$/g, "");
    const port = Number(url.port || (isTls ? 443 : 80));
    this.#deadline.set(this.#timeout);
    const socket = await connect({ hostname, port }, { timeout: 0, signal });
    // It outlives a failed write, so that an early refusal can still be read.
    const { connection } = new PooledConnection(socket);
    onAbort(signal, () => connection.abort(signal.reason));
    if (isTls) {
      await connection.dialTls({ hostname, signal, caOption: "DENO_CERT" });
    }
    return connection;
  }

  async #exchange(upstream: Connection, url: URL): Promise<void> {
    const handler = this.#handler;
    upstream.writer.push(requestHead(handler, url));
    const isChunked = handler.headers.has("transfer-encoding");
    const uploaded = this.#upload(upstream, isChunked);
    const head = await readResponseHead(upstream.reader);
    const isTunnel = head.status === 101;
    if (isTunnel && !upgradeOf(handler)) {
      throw new Error("It switched protocols unasked");
    }
    relayHead(handler, head, declaredFraming(head));
    const type = head.fields.get("content-type") ?? "";
    this.#isEventStream = /^text\/event-stream/i.test(type);
    let framing = responseFraming(head, handler.command);
    if (isTunnel) {
      framing = Infinity;
      const sent = this.#upload(upstream, false);
      sent.then(() => upstream.closeWrite()).catch(ignore);
    }
    this.#deadline.set(this.#timeout);
    for await (const bytes of bodyOf(upstream.reader, framing)) {
      await this.#withClient(handler.wfile.write(bytes));
    }
    exchangeOf(handler).reply.end();
    // A server may say yes before it has the whole body.
    if (head.status < 400) await uploaded;
  }

  async #upload(upstream: Connection, isChunked: boolean): Promise<void> {
    const { rfile } = this.#handler;
    const { writer } = upstream;
    try {
      for (let bytes; (bytes = await this.#withClient(rfile.read()));) {
        if (isChunked) writer.push(`${bytes.length.toString(16)}\r\n`);
        await writer.write(bytes);
        if (isChunked) writer.push("\r\n");
      }
      if (isChunked) writer.push("0\r\n\r\n");
      await writer.flush();
    } catch {
      // Whichever side has failed, reading the reply fails too, and reports it.
    }
  }

  /** Time that is spent waiting for the client is not the upstream's silence. */
  async #withClient<T>(wait: Promise<T>): Promise<T> {
    this.#waitsForClient++;
    try {
      return await wait;
    } catch (error) {
      this.#loseClient(error);
      throw error;
    } finally {
      this.#waitsForClient--;
      if (!this.#stop.signal.aborted) this.#deadline.set(this.#timeout);
    }
  }

  #loseClient(failure: unknown): void {
    this.#clientFailure ??= failure;
    this.#stop.abort();
  }
}
