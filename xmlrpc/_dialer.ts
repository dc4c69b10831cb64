// Opens connections to one server: directly or through a proxy, and with TLS if
// its URL asks for that.

import { type Address, formatAddress } from "../_internal/base/address.ts";
import { fromLatin1 } from "../_internal/base/bytes.ts";
import { explain } from "../_internal/base/errors.ts";
import { onAbort } from "../_internal/base/turn.ts";
import { readResponseHead } from "../_internal/http/response.ts";
import { certificatesIn } from "../_internal/socket/certificate.ts";
import { connect } from "../_internal/socket/connect.ts";
import type { Connection } from "../_internal/socket/connection.ts";
import { basicToken, type Target } from "./_target.ts";

/** Milliseconds between attempts on a Unix socket whose queue is full. */
const RETRY_TIME = 20;

/** The line of a request's head that logs in to a proxy, if it has a login. */
export function proxyLoginLine({ login }: Target): string {
  return login ? `Proxy-Authorization: Basic ${basicToken(login)}\r\n` : "";
}

/** RFC 9110 §9.3.6. */
async function tunnel(
  { reader, writer }: Connection,
  proxy: Target,
  to: Address,
): Promise<void> {
  const host = formatAddress(to);
  const head = `CONNECT ${host} HTTP/1.1\r\nHost: ${host}\r\n`;
  await writer.write(fromLatin1(`${head}${proxyLoginLine(proxy)}\r\n`));
  const { status } = await readResponseHead(reader);
  if (status < 200 || status > 299) throw new Error(`it answered ${status}`);
}

export class Dialer {
  readonly #target: Target;
  readonly #proxy: Target | undefined;
  readonly #caCerts: string[];

  constructor(target: Target, proxy: Target | undefined, pems: string[]) {
    this.#target = target;
    this.#proxy = proxy;
    const usesTls = target.protocol === "https" || proxy?.protocol === "https";
    this.#caCerts = pems.flatMap((pem, i) =>
      usesTls && pem ? certificatesIn(`caCerts[${i}]`, pem) : []
    );
  }

  async dial(signal: AbortSignal): Promise<Deno.Conn> {
    const { address } = this.#proxy ?? this.#target;
    while (true) {
      try {
        return await connect(address, { timeout: 0, signal });
      } catch (error) {
        if (!(error instanceof Deno.errors.WouldBlock)) {
          throw this.#proxy ? this.#explain(error) : error;
        }
        await new Promise((resolve) => setTimeout(resolve, RETRY_TIME));
      }
    }
  }

  /** Makes any tunnel and handshakes. If that fails, it ends the connection. */
  async secure(connection: Connection, signal: AbortSignal): Promise<void> {
    const proxy = this.#proxy;
    const trust = { caCerts: this.#caCerts, caOption: "caCerts" };
    const forget = onAbort(signal, () => connection.abort());
    try {
      for (const hop of [proxy, this.#target]) {
        if (hop?.protocol !== "https" || "path" in hop.address) continue;
        if (proxy && hop !== proxy) {
          await tunnel(connection, proxy, hop.address);
        }
        const { hostname } = hop.address;
        await connection.dialTls({ ...trust, hostname, signal });
      }
    } catch (error) {
      connection.abort();
      throw this.#explain(error);
    } finally {
      forget();
    }
  }

  #explain(error: unknown): unknown {
    const way = this.#proxy ? ` through the proxy ${this.#proxy.host}` : "";
    return explain(error, `Cannot connect to ${this.#target.label}${way}`);
  }
}
