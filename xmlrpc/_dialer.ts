// Opens connections to one server: directly or through a proxy, and with TLS if
// its URL asks for that.

import { type Address, formatAddress } from "../_internal/base/address.ts";
import { fromLatin1 } from "../_internal/base/bytes.ts";
import { explain } from "../_internal/base/errors.ts";
import { Pool } from "../_internal/http/pool.ts";
import { readResponseHead } from "../_internal/http/response.ts";
import { certificatesIn } from "../_internal/socket/certificate.ts";
import { connect } from "../_internal/socket/connect.ts";
import type { Connection } from "../_internal/socket/connection.ts";
import { basicToken, type Target } from "./_target.ts";

/** Milliseconds between attempts on a Unix socket whose queue is full. */
const RETRY_TIME = 20;

async function dial(address: Address, signal: AbortSignal): Promise<Deno.Conn> {
  while (true) {
    try {
      return await connect(address, { timeout: 0, signal });
    } catch (error) {
      if (!(error instanceof Deno.errors.WouldBlock)) throw error;
      await new Promise((resolve) => setTimeout(resolve, RETRY_TIME));
    }
  }
}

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

export function poolFor(
  target: Target,
  proxy: Target | undefined,
  pems: string[],
): Pool {
  const usesTls = target.protocol === "https" || proxy?.protocol === "https";
  const caCerts = pems.flatMap((pem, i) =>
    usesTls && pem ? certificatesIn(`caCerts[${i}]`, pem) : []
  );
  const fail = (error: unknown): never => {
    const way = proxy ? ` through the proxy ${proxy.host}` : "";
    throw explain(error, `Cannot connect to ${target.label}${way}`);
  };
  async function prepare(connection: Connection, signal: AbortSignal) {
    for (const hop of proxy ? [proxy, target] : [target]) {
      if (hop.protocol !== "https" || "path" in hop.address) continue;
      if (proxy && hop === target) await tunnel(connection, proxy, hop.address);
      const { hostname } = hop.address;
      await connection.dialTls({
        hostname,
        caCerts,
        caOption: "caCerts",
        signal,
      });
    }
  }
  return new Pool(
    (signal) =>
      proxy
        ? dial(proxy.address, signal).catch(fail)
        : dial(target.address, signal),
    (connection, signal) => prepare(connection, signal).catch(fail),
  );
}
